import { fromHex, type Hash } from '../../primitives/bytes.ts'
import { parseExactJson } from '../../primitives/exact-json.ts'
import { messageOf } from '../../runtime/errors.ts'
import { asObject, asString, BadValue, invalidParams, objectOf, optional } from '../params.ts'

const asFields = objectOf({
  types: asObject,
  primaryType: asString,
  domain: optional(asObject, {}),
  message: optional(asObject, {}),
})

type TypedData = ReturnType<typeof asFields>

/** Libraries send it as an object, or as the JSON text of one. */
export function asTypedData(value: unknown): TypedData {
  if (typeof value !== 'string') return asFields(value)
  let parsed: unknown
  try {
    parsed = parseExactJson(value)
  } catch (error) {
    throw new BadValue(messageOf(error))
  }
  return asFields(parsed)
}

/** EIP-712. */
export async function typedDataHash(data: TypedData): Promise<Hash> {
  const { hashTypedData } = await import('viem/utils')
  try {
    return fromHex(hashTypedData(data))
  } catch (error) {
    throw invalidParams(`invalid argument 1: ${messageOf(error).split('\n')[0]}`)
  }
}
