import type { Ref, Shape, Signature, Types } from './shapes.ts'

/**
 * Which way a value goes. What the package `gives` may promise more, and what it `takes` may ask for less. A type that
 * is only `named`, as an export, must keep what it has: the functions that use it say the rest.
 */
type Flow = 'gives' | 'takes' | 'named'
const OPPOSITE = { gives: 'takes', takes: 'gives', named: 'named' } as const

/** Programs pass these back, but get them from the node, so they may gain members. */
const MADE_BY_THE_NODE =
  /^#(PluginContext|CommandContext|Setup|JobContext|ChainReader|KeelsonNode|TestNode|Peer|EthPeer|Channel|RpcCall|RpcSubscriber|Settings|CoreSettings)(~\d+)?$/

const isLiteral = (ref: Ref) => /^["\d-]/.test(ref)
const isEmptyValue = (ref: Ref) => ['undefined', 'null', 'void'].includes(ref)

function primitiveOf(ref: Ref): Ref {
  if (/^["`]/.test(ref)) return 'string'
  if (/^-?\d/.test(ref)) return ref.endsWith('n') ? 'bigint' : 'number'
  return { Buffer: 'Uint8Array', undefined: 'void' }[ref] ?? ref
}

/** How the types of `now` would break a program that was written against those of `released`. */
export function typeBreaks(released: Types, now: Types): string[] {
  /** A pair that is being compared counts as fitting, since types are recursive. */
  const verdicts = new Map<string, string[]>()

  function compare(was: Ref, is: Ref, asked: Flow): string[] {
    const flow = MADE_BY_THE_NODE.test(was) || released.shapes[was]?.nominal ? 'gives' : asked
    const key = `${was} ${is} ${flow}`
    if (!verdicts.has(key)) {
      verdicts.set(key, [])
      verdicts.set(key, compareOnce(was, is, flow))
    }
    return verdicts.get(key)
  }

  function compareOnce(was: Ref, is: Ref, flow: Flow): string[] {
    const [before, after] = [released.shapes[was], now.shapes[is]]
    const [wide, narrow] = flow === 'gives' ? [was, is] : [is, was]
    if (wide === 'unknown' || (flow === 'gives' && was === 'void')) return []
    if (before?.anyOf || after?.anyOf) return compareUnions(before?.anyOf ?? [was], after?.anyOf ?? [is], flow)
    const changed = [`${was} became ${after?.library ?? is}`]
    if (!before || !after) return was === is || primitiveOf(narrow) === wide ? [] : changed
    if (before.bound || after.bound)
      return before.bound && after.bound ? compare(before.bound, after.bound, flow) : changed
    if (before.library || after.library) {
      const [loose, strict] = flow === 'gives' ? [before, after] : [after, before]
      if (![strict.library, `Readonly${strict.library}`].includes(loose.library)) return changed
      return before.of.flatMap((argument, index) => compare(argument, after.of[index], flow))
    }
    return compareObjects(was, before, after, flow)
  }

  function compareUnions(before: Ref[], after: Ref[], flow: Flow): string[] {
    const lost = before
      .filter((was) => !(flow === 'gives' && isEmptyValue(was)))
      .flatMap((was) => {
        if (after.some((is) => compare(was, is, flow).length === 0)) return []
        const nearest = after.includes(was) ? was : after.filter((is) => is.startsWith('#')).at(0)
        return was.startsWith('#') && nearest ? compare(was, nearest, flow) : [`${was} is no longer among its values`]
      })
    if (flow !== 'gives' || lost.length > 0) return lost
    // One more code among codes, or one more variant among variants, is an addition.
    const isAnother = (is: Ref) =>
      isLiteral(is)
        ? before.some(isLiteral)
        : is.startsWith('#') && before.filter((was) => was.startsWith('#')).length > 1
    return after
      .filter((is) => !isAnother(is) && before.every((was) => compare(was, is, flow).length > 0))
      .map((is) => `may now be ${is}`)
  }

  function compareObjects(name: Ref, before: Shape, after: Shape, flow: Flow): string[] {
    const [had, has] = [before.members ?? {}, after.members ?? {}]
    const breaks = Object.entries(had).flatMap(([key, was]) => {
      const member = key.replace(/\?$/, '')
      const is = has[member] ?? has[`${member}?`]
      if (!is) return [`${name}.${member} is gone`]
      if (flow === 'gives' && key === member && !has[member]) return [`${name}.${member} became optional`]
      return within(`${name}.${member}`, compare(was, is, flow))
    })
    const required = Object.keys(has).filter((key) => !/[?\]]$/.test(key) && !had[key])
    if (flow === 'takes') breaks.push(...required.map((member) => `${name}.${member} became required`))
    for (const kind of ['calls', 'constructs']) {
      for (const [index, signature] of (before[kind] ?? []).entries()) {
        const tries = (after[kind] ?? []).map((other) => compareSignatures(signature, other, flow))
        if (tries.every((found) => found.length > 0)) breaks.push(...(tries[index] ?? ['can no longer be called so']))
      }
    }
    return breaks
  }

  function compareSignatures(before: Signature, after: Signature, flow: Flow): string[] {
    if (flow === 'gives' && after.needs > before.needs) return ['needs more arguments']
    if (after.takes.length < before.takes.length || (before.rest && !after.rest)) return ['takes fewer arguments']
    if ((after.typeParameters ?? 0) < (before.typeParameters ?? 0)) return ['takes fewer type arguments']
    return [
      ...before.takes.flatMap((was, index) =>
        within(`argument ${index}`, compare(was, after.takes[index], OPPOSITE[flow])),
      ),
      ...within('result', compare(before.gives, after.gives, flow)),
    ]
  }

  /** A break is reported once, from the nearest type that has a name. */
  const within = (place: string, breaks: string[]) =>
    breaks.map((text) => (/^#\S*\.\S+( is gone| became (optional|required)|:)/.test(text) ? text : `${place}: ${text}`))

  const breaks = Object.entries(released.exports).flatMap(([name, was]) => {
    if (!now.exports[name]) return [`${name} is gone`]
    return within(name, compare(was, now.exports[name], name.startsWith('value') ? 'gives' : 'named'))
  })
  return [...new Set(breaks)]
}
