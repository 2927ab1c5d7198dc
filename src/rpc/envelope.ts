import { RpcCode, RpcError, toRpcError } from './errors.ts'
import { hasMoreValuesThan } from './json-size.ts'
import { JsonText } from './json-text.ts'
import { foldName, type Member, membersOf, parseRequestJson } from './request-json.ts'

/** geth's limits on a batch. */
export const MAX_BATCH_CALLS = 1000
const MAX_BATCH_RESPONSE_BYTES = 25_000_000
/** No method's parameters come near it, and deeper data would overflow the stack of whatever walks it. */
export const MAX_NESTING = 64
/** A value of two characters takes up to a hundred bytes once parsed, so a request's size does not bound its cost. */
export const MAX_VALUES = 500_000

type Dispatch = (method: string, params: readonly unknown[]) => Promise<unknown>
/** As JSON text, so that a number goes back with every digit. */
type Id = string | null

function success(id: Id, result: unknown): string {
  const text = result instanceof JsonText ? result.text : JSON.stringify(result)
  return `{"jsonrpc":"2.0","id":${id},"result":${text ?? null}}`
}

export function failure(id: Id, { code, message, data }: RpcError): string {
  return `{"jsonrpc":"2.0","id":${id},"error":${JSON.stringify({ code, message, data })}}`
}

const invalid = (id: Id, message: string): string => failure(id, new RpcError(RpcCode.invalidRequest, message))

function nestsDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false
  const items: unknown[] = Array.isArray(value) ? value : membersOf(value).map(([, item]) => item)
  return levels === 0 || items.some((item) => nestsDeeperThan(item, levels - 1))
}

/** As in any object of a request, a name may be in any letter case, and the last of its spellings counts. */
function readEnvelope(request: object): { jsonrpc: unknown; method: unknown; params: unknown; id: Member | undefined } {
  const members = new Map(membersOf(request).map((member) => [foldName(member[0]), member]))
  const [jsonrpc, method, params] = ['jsonrpc', 'method', 'params'].map((name) => members.get(name)?.[1])
  return { jsonrpc, method, params, id: members.get('id') }
}

async function answerOne(request: unknown, dispatch: Dispatch): Promise<string | undefined> {
  if (typeof request !== 'object' || request === null) return invalid(null, 'invalid request: expected an object')
  const { jsonrpc, method, params, id: idMember } = readEnvelope(request)
  const [, idValue = null, idText] = idMember ?? []
  if (idValue !== null && typeof idValue === 'object') {
    return invalid(null, 'invalid request: "id" must be a string or a number')
  }
  const id = idText ?? JSON.stringify(idValue)
  if (jsonrpc !== '2.0') return invalid(id, 'invalid request: "jsonrpc" must be "2.0"')
  if (typeof method !== 'string' || !method) return invalid(id, 'invalid request: "method" must be a name')
  if (nestsDeeperThan(params, MAX_NESTING)) return invalid(id, `"params" nests deeper than ${MAX_NESTING} levels`)

  const wantsReply = idMember !== undefined
  try {
    const list = params ?? []
    if (!Array.isArray(list)) throw new RpcError(RpcCode.invalidParams, '"params" must be an array')
    const result = await dispatch(method, list)
    return wantsReply ? success(id, result) : undefined
  } catch (error) {
    return wantsReply ? failure(id, toRpcError(error)) : undefined
  }
}

const refuseAsTooLarge: Dispatch = () =>
  Promise.reject(new RpcError(RpcCode.limitExceeded, `the batch's response passed ${MAX_BATCH_RESPONSE_BYTES} bytes`))

/** Calls run in order, as in geth, so that a batch may send transactions with consecutive nonces. */
async function answerBatch(requests: readonly unknown[], dispatch: Dispatch): Promise<string | undefined> {
  if (requests.length === 0) return invalid(null, 'empty batch')
  if (requests.length > MAX_BATCH_CALLS) return invalid(null, `batch too large: at most ${MAX_BATCH_CALLS} calls`)
  const responses: string[] = []
  let size = 0
  for (const request of requests) {
    const response = await answerOne(request, size > MAX_BATCH_RESPONSE_BYTES ? refuseAsTooLarge : dispatch)
    if (response === undefined) continue
    responses.push(response)
    size += response.length
  }
  return responses.length > 0 ? `[${responses.join(',')}]` : undefined
}

/** JSON-RPC 2.0: from the text of a request or batch to the text of its response, if it has one. */
export async function answer(text: string, dispatch: Dispatch): Promise<string | undefined> {
  if (hasMoreValuesThan(text, MAX_VALUES)) return invalid(null, `request too large: at most ${MAX_VALUES} values`)
  let request: unknown
  try {
    request = parseRequestJson(text)
  } catch (error) {
    return failure(null, error instanceof RpcError ? error : new RpcError(RpcCode.parseError, 'parse error'))
  }
  try {
    return await (Array.isArray(request) ? answerBatch(request, dispatch) : answerOne(request, dispatch))
  } catch (error) {
    // Only an error whose own data is not JSON gets here.
    return failure(null, toRpcError(error))
  }
}
