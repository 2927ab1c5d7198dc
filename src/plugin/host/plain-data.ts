import { types } from 'node:util'
import { KeelsonError } from '../../runtime/errors.ts'

/** Deeper than any real message, and the only way to notice a cycle without remembering each object. */
const MAX_DEPTH = 100
/** Roughly what V8 spends on a value besides its contents. */
const VALUE_OVERHEAD_BYTES = 16

function refuse(what: string): never {
  throw new KeelsonError('NOT_PLAIN_DATA', `only plain data can pass between plugins, and this has ${what}`)
}

/** They look like plain objects, but V8 cannot copy them. */
function isUncopyable(value: object): boolean {
  if (types.isProxy(value)) return true
  return (
    value instanceof WeakMap || value instanceof WeakSet || value instanceof WeakRef || types.isGeneratorObject(value)
  )
}

/** Estimates the memory that a message holds. Throws `NOT_PLAIN_DATA` for a function, a symbol, a promise or a cycle. */
export const weigh = (value: unknown): number => weighPart(value, 0, false)

/** The same, for a message to another process. One that failed as it was sent would take its whole batch with it. */
export const weighForProcess = (value: unknown): number => weighPart(value, 0, true)

function weighPart(value: unknown, depth: number, isCopied: boolean): number {
  if (typeof value === 'string') return VALUE_OVERHEAD_BYTES + value.length
  if (typeof value === 'function' || typeof value === 'symbol') refuse(`a ${typeof value}`)
  if (typeof value !== 'object' || value === null) return VALUE_OVERHEAD_BYTES
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return VALUE_OVERHEAD_BYTES + value.byteLength
  if (value instanceof Promise) refuse('a promise')
  if (isCopied && isUncopyable(value)) refuse('a proxy, a generator or a weak collection')
  if (depth === MAX_DEPTH) refuse(`a cycle, or more than ${MAX_DEPTH} levels`)
  const parts = Array.isArray(value) || value instanceof Map || value instanceof Set ? value : Object.values(value)
  let bytes = VALUE_OVERHEAD_BYTES
  for (const part of parts) bytes += weighPart(part, depth + 1, isCopied)
  return bytes
}
