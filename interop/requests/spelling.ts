// Writes a well-formed request as JSON text, with seeded oddities.
import { pick, type Random, randomInt, shuffled } from '../../src/runtime/random.ts'

/** JSON text that is written as it is. No oddity changes or drops it. */
export class Verbatim {
  readonly text: string

  constructor(text: string) {
    this.text = text
  }
}

/** An object as a list, so that a name can be there twice. */
class Members {
  readonly list: [name: string, value: unknown][]

  constructor(list: [string, unknown][]) {
    this.list = list
  }
}

/** A value, and how to put another in its place. */
interface Place {
  readonly value: unknown
  readonly member?: { readonly of: Members; readonly name: string }
  set(value: unknown): void
}

function editable(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(editable)
  if (typeof value !== 'object' || value === null || value instanceof Verbatim) return value
  const given = Object.entries(value).filter(([, item]) => item !== undefined)
  return new Members(given.map(([name, item]) => [name, editable(item)]))
}

function holdsVerbatim(value: unknown): boolean {
  return value instanceof Verbatim || (value instanceof Members && value.list.some(([, item]) => holdsVerbatim(item)))
}

function placesIn(parent: unknown): Place[] {
  let own: Place[] = []
  if (Array.isArray(parent)) own = parent.map((value, index) => ({ value, set: (to) => parent.splice(index, 1, to) }))
  if (parent instanceof Members) {
    own = parent.list.map((entry) => ({
      value: entry[1],
      member: { of: parent, name: entry[0] },
      set: (to) => entry.splice(1, 1, to),
    }))
  }
  return own.flatMap((place) => [...(holdsVerbatim(place.value) ? [] : [place]), ...placesIn(place.value)])
}

/** Other ways to write a value, right and wrong. */
function variantsOf(value: unknown): unknown[] {
  if (typeof value === 'string' && /^0x[0-9a-f]+$/.test(value)) {
    const digits = value.slice(2)
    const respelt = [`0X${digits}`, `0x${digits.toUpperCase()}`, `0x0${digits}`, `0x00${digits}`, digits, ` ${value}`]
    const decimal = BigInt(value).toString()
    const cut = [value.slice(0, -1), '0x', '', `${value}g`, `0x1${'0'.repeat(64)}`]
    return [...respelt, ...cut, decimal, new Verbatim(decimal), [value], null]
  }
  if (typeof value === 'string') return [value.toUpperCase(), '', 0, null]
  if (typeof value === 'boolean') return [!value, String(value), Number(value), null]
  if (typeof value === 'number')
    return [String(value), `0x${Math.floor(value).toString(16)}`, -value, value + 0.5, null]
  if (Array.isArray(value)) return [[], [...value, null], [...value, ...value.slice(-1)], [value], value[0] ?? '', null]
  return [new Members([]), [], '', null]
}

export class Speller {
  private readonly random: Random

  constructor(random: Random) {
    this.random = random
  }

  /** `other` is a second sample for the same method, which lends values to members that are given twice. */
  request(method: string, sample: unknown[], other: unknown[]): string {
    const params = editable(sample) as unknown[]
    const spare = placesIn(editable(other))
    for (let left = this.oneOf([0, 1, 1, 1, 2]); left > 0; left--) this.distort(params, spare)
    const id = this.oneOf(['7', '"seven"', '9007199254740993', '-18446744073709551617', '1.50', '1e3', 'null', 'true'])
    const envelope = { jsonrpc: '2.0', id: new Verbatim(id), method, params }
    return this.write(new Members(shuffled(this.random, Object.entries(envelope))))
  }

  private oneOf<T>(items: readonly T[]): T {
    return pick(this.random, items) as T
  }

  private distort(params: unknown[], spare: Place[]): void {
    const place = pick(this.random, placesIn(params))
    const kind = randomInt(this.random, 20)
    if (!place || kind === 0) {
      if (this.oneOf([true, false])) params.pop()
      else params.push(this.oneOf([null, new Members([])]))
    } else if (!place.member || kind < 12) place.set(this.oneOf(variantsOf(place.value)))
    else {
      const { of, name } = place.member
      const lent = spare.filter(({ member }) => member?.name === name).map(({ value }) => value)
      const again = this.oneOf([...lent, ...lent, place.value, this.oneOf(variantsOf(place.value)), null])
      const index = of.list.findIndex(([given]) => given === name)
      if (kind < 15) of.list.splice(index, 1)
      else of.list.splice(randomInt(this.random, of.list.length + 1), 0, [name, again])
    }
  }

  private name(name: string): string {
    const mixed = name.replace(/./g, (letter) => this.oneOf([letter.toLowerCase(), letter.toUpperCase()]))
    const folded = name.replace('s', 'ſ').replace('k', '\u212a')
    const spelt = JSON.stringify(this.oneOf([name, name, name, name.toLowerCase(), name.toUpperCase(), mixed, folded]))
    // geth reads an escape in a name, but not in an address or a slot that stands as one.
    if (name.startsWith('0x') || randomInt(this.random, 20) > 0) return spelt
    return spelt.replace(/[a-z]/, (letter) => `\\u00${letter.charCodeAt(0).toString(16)}`)
  }

  private write(value: unknown): string {
    if (value instanceof Verbatim) return value.text
    const comma = this.oneOf([',', ', ', '\t,\r'])
    if (Array.isArray(value)) return `[${value.map((item) => this.write(item)).join(comma)}]`
    if (!(value instanceof Members)) return JSON.stringify(value)
    const members = value.list.map(([name, item]) => `${this.name(name)}:${this.write(item)}`)
    const isMap = value.list.every(([name]) => name.startsWith('0x'))
    if (!isMap && randomInt(this.random, 8) === 0) members.push('"note": {"a": [":", -1e400], "a": "}\\""}')
    return `{${members.join(comma)}}`
  }
}
