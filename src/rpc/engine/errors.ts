import { DriverError } from '../../engine/chain-driver.ts'
import { RpcError } from '../errors.ts'

const ERRORS = {
  unknownPayload: [-38001, 'Unknown payload'],
  invalidForkChoice: [-38002, 'Invalid forkchoice state'],
  invalidAttributes: [-38003, 'Invalid payload attributes'],
  tooLarge: [-38004, 'Too large request'],
  unsupportedFork: [-38005, 'Unsupported fork'],
  tooDeep: [-38006, 'Too deep reorg'],
} as const

/** With the specification's code, and its words before the detail. */
export function engineError(kind: keyof typeof ERRORS, detail: string): RpcError {
  const [code, words] = ERRORS[kind]
  return new RpcError(code, `${words}: ${detail}`)
}

export function rethrowForEngineApi(error: unknown): never {
  throw error instanceof DriverError ? engineError(error.code, error.message) : error
}

export function isEngineError(error: unknown, kind: keyof typeof ERRORS): boolean {
  return error instanceof RpcError && error.code === ERRORS[kind][0]
}
