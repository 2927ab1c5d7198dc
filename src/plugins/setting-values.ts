// Readers for settings that are given as text and mean something more. Each throws `BAD_SETTING`.
import { type Address, fromHex } from '../primitives/bytes.ts'
import { parseDurationMs } from '../runtime/duration.ts'
import { KeelsonError } from '../runtime/errors.ts'

export function addressSetting(flag: string, text: string): Address {
  if (/^(0x)?[0-9a-f]{40}$/i.test(text.trim())) return fromHex(text.trim())
  // It is not quoted, because people put private keys here by mistake.
  throw new KeelsonError('BAD_SETTING', `--${flag} takes addresses of 40 hex digits`)
}

/** In milliseconds, from Go's form: `3h0m0s`. */
export function durationSetting(flag: string, text: string): number {
  const ms = parseDurationMs(text)
  if (ms !== undefined) return ms
  throw new KeelsonError('BAD_SETTING', `--${flag} takes a duration such as 90s or 1h30m`)
}

export function decimalSetting(flag: string, text: string): number {
  if (/^\d+(\.\d+)?(e[+-]?\d+)?$/i.test(text)) return Number(text)
  throw new KeelsonError('BAD_SETTING', `--${flag} takes a number such as 1 or 0.5`)
}
