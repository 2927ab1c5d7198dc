import { KeelsonError } from '../runtime/errors.ts'

const METHOD_NAME = /^([A-Za-z][A-Za-z0-9-]*)_\w+$/

/** Throws `BAD_RPC_NAME` unless the name is `family_method`. */
export function familyOf(method: string): string {
  const family = METHOD_NAME.exec(method)?.[1]
  if (family) return family
  throw new KeelsonError('BAD_RPC_NAME', `the RPC name "${method}" must be FAMILY_METHOD, as in "hello_world"`)
}
