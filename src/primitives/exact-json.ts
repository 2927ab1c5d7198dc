// JSON whose integers may be too large for a JavaScript number, as geth reads and writes it.
import { randomUUID } from 'node:crypto'
import { KeelsonError, messageOf } from '../runtime/errors.ts'

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g
/** Too long for a JavaScript number to be sure of, and not so long that converting it would be slow. */
const LONG_INTEGER = /^-?\d{16,100}$/
/** Carries a long integer through `JSON.parse`, which on Node 20 does not show a reviver the source. */
const INTEGER_TAG = 'exact integer'
/** Carries a bigint through `JSON.stringify`. No text from a peer or a user can hold it by chance. */
const BIGINT_MARK = `${randomUUID()}:`
const MARKED_BIGINT = new RegExp(`"${BIGINT_MARK}(-?\\d+)"`, 'g')

function syntaxError(text: string, cause: unknown): KeelsonError {
  // The parser's message quotes the text, which could be a key or a password that was given as the wrong file.
  if (/^\s*[^\s[{]/.test(text)) return new KeelsonError('BAD_JSON', 'not valid JSON: it does not start with a brace')
  const message = messageOf(cause)
    .replace(/(?: in JSON)? at position (\d+).*/, (_, at) => ` on line ${text.slice(0, Number(at)).split('\n').length}`)
    .replace(/\s+/g, ' ')
  return new KeelsonError('BAD_JSON', `not valid JSON: ${message}`, { cause })
}

/** As `JSON.parse`, but long integers become exact bigints. Throws `BAD_JSON`. */
export function parseExactJson(text: string): unknown {
  let rounded: unknown
  try {
    rounded = JSON.parse(text)
  } catch (error) {
    throw syntaxError(text, error)
  }
  const tagged = text.replace(STRING_OR_NUMBER, (token) =>
    LONG_INTEGER.test(token) ? `{"${INTEGER_TAG}":"${token}"}` : token,
  )
  if (tagged === text) return rounded
  return JSON.parse(tagged, (_, value) =>
    LONG_INTEGER.test(value?.[INTEGER_TAG]) ? BigInt(value[INTEGER_TAG]) : value,
  )
}

/** The value of a bare JSON number. */
export function exactNumber(token: string): number | bigint {
  return LONG_INTEGER.test(token) ? BigInt(token) : Number(token)
}

// An open string or comment runs to the end of the text, so that no part is scanned twice.
const STRING_OR_COMMENT = /"[^"\\]*(?:\\.[^"\\]*)*"?|\/\/.*|\/\*[\s\S]*?(?:\*\/|$)/g
const STRING_OR_LAST_COMMA = /"[^"\\]*(?:\\.[^"\\]*)*"?|,(?=\s*[\]}])/g

/** As `parseExactJson`, for a file that is edited by hand: it may have comments, and a comma after a last item. */
export function parseEditedJson(text: string): unknown {
  const keepStringsAndLines = (token: string): string => (token.startsWith('"') ? token : token.replace(/.+/g, ' '))
  return parseExactJson(
    text.replace(STRING_OR_COMMENT, keepStringsAndLines).replace(STRING_OR_LAST_COMMA, keepStringsAndLines),
  )
}

/** As `JSON.stringify`, but a bigint becomes a bare number with every digit. */
export function toExactJson(value: unknown, indent?: number): string {
  const text = JSON.stringify(value, (_, item) => (typeof item === 'bigint' ? BIGINT_MARK + item : item), indent)
  return text?.replace(MARKED_BIGINT, '$1') ?? String(value)
}

/** A number if that is exact. Otherwise it stays a bigint, which `toExactJson` can write. */
export function jsonInteger(value: bigint): number | bigint {
  return value <= Number.MAX_SAFE_INTEGER ? Number(value) : value
}
