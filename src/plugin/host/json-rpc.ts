import { toQuantity } from '../../primitives/bytes.ts'
import { RpcError, toRpcError } from '../../rpc/errors.ts'
import type { Caller, RpcHandler, SubscriptionHandler } from '../../rpc/types.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import type { PluginRpc } from '../context.ts'

function replacer(key: string, value: unknown): unknown {
  if (typeof value === 'bigint') return value < 0n ? `-${toQuantity(-value)}` : toQuantity(value)
  if (!(value instanceof Map || value instanceof Set)) return value
  const what = `${key ? JSON.stringify(key) : 'the value'} is a ${value.constructor.name}`
  throw new KeelsonError('NOT_JSON', `${what}, which JSON would write as {}: give an object or an array`)
}

/** What a client would read of this value. A bigint is a hex quantity, as Ethereum's numbers are. */
export function toJsonData(value: unknown): unknown {
  return JSON.parse(JSON.stringify(value, replacer) ?? 'null')
}

const readsJson = ({ transport }: Caller): boolean => transport !== 'in-process'

function jsonMethod(handler: RpcHandler): RpcHandler {
  return async (params, call) => {
    if (!readsJson(call)) return handler(params, call)
    try {
      return toJsonData(await handler(params, call))
    } catch (error) {
      const { code, message, data } = toRpcError(error)
      throw data === undefined ? error : new RpcError(code, message, toJsonData(data))
    }
  }
}

function jsonSubscription(handler: SubscriptionHandler): SubscriptionHandler {
  return (params, subscriber) => {
    const notify = (result: unknown): void => subscriber.notify(toJsonData(result))
    return handler(params, readsJson(subscriber) ? { ...subscriber, notify } : subscriber)
  }
}

/**
 * Makes JSON of what an outside plugin sends to clients, in the plugin's own process. So both placements give the same,
 * and a value that cannot be written is the plugin's error and not the transport's.
 */
export function speakingJson(rpc: PluginRpc): PluginRpc {
  return {
    add: (method, handler, options) => rpc.add(method, jsonMethod(handler), options),
    addSubscription: (family, name, handler) => rpc.addSubscription(family, name, jsonSubscription(handler)),
    call: rpc.call,
  }
}
