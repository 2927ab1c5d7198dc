import { fromHex, type Hash } from '../../primitives/bytes.ts'
import { parseExactJson, toExactJson } from '../../primitives/exact-json.ts'
import { messageOf } from '../../runtime/errors.ts'
import { loadPackage } from '../../runtime/loading.ts'
import { KiB } from '../../runtime/units.ts'
import { hasMoreValuesThan } from '../json-size.ts'
import { asObject, asString, BadValue, invalidParams, objectOf, optional } from '../params.ts'
import { withExactIntegers } from '../request-json.ts'

/** The library hashes the types afresh for each struct, on the main thread, so the cost is the product of these. */
const MAX_VALUES = 4096
const MAX_TYPES_CHARACTERS = 8 * KiB

const asFields = objectOf({
  types: asObject,
  primaryType: asString,
  domain: optional(asObject, {}),
  message: optional(asObject, {}),
})

type TypedData = ReturnType<typeof asFields>

function parsed(text: string): unknown {
  try {
    return parseExactJson(text)
  } catch (error) {
    throw new BadValue(messageOf(error))
  }
}

/** Such as 1e30, whose nearest JavaScript number is another integer. */
function isRounded(value: unknown): boolean {
  if (typeof value === 'object' && value !== null) return Object.values(value).some(isRounded)
  if (!Number.isInteger(value) || Number.isSafeInteger(value)) return false
  return String(BigInt(value as number)) !== (value as number).toLocaleString('en', { useGrouping: false })
}

/** Libraries send it as an object, or as the JSON text of one. */
export function asTypedData(value: unknown): TypedData {
  const isText = typeof value === 'string'
  if (hasMoreValuesThan(isText ? value : toExactJson(value), MAX_VALUES)) {
    throw new BadValue(`has over ${MAX_VALUES} values`)
  }
  const data = asFields(isText ? parsed(value) : withExactIntegers(asObject(value)))
  if (isRounded([data.domain, data.message]))
    throw new BadValue('has a number that would be rounded: write every digit')
  if (toExactJson(data.types).length <= MAX_TYPES_CHARACTERS) return data
  throw new BadValue(`has over ${MAX_TYPES_CHARACTERS} characters of types`)
}

/** EIP-712. */
export async function typedDataHash(data: TypedData): Promise<Hash> {
  const { hashTypedData } = loadPackage<typeof import('viem/utils')>('viem/utils')
  try {
    return fromHex(hashTypedData(data))
  } catch (error) {
    throw invalidParams(`invalid argument 1: ${messageOf(error).split('\n')[0]}`)
  }
}
