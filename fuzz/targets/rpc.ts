import { createHmac } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { Accounts } from '../../src/plugins/accounts/service.ts'
import { type Bytes, ZERO_HASH } from '../../src/primitives/bytes.ts'
import { RpcCode } from '../../src/rpc/errors.ts'
import { createRpcServer } from '../../src/rpc/server.ts'
import { allOf, hostGuard, originGuard } from '../../src/rpc/transports/access.ts'
import { JsonSplitter } from '../../src/rpc/transports/json-splitter.ts'
import { jwtAuthenticator } from '../../src/rpc/transports/jwt.ts'
import type { RpcDispatcher } from '../../src/rpc/types.ts'
import { expectDefined, KeelsonError } from '../../src/runtime/errors.ts'
import { KiB, SECOND_MS } from '../../src/runtime/units.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { entrance, type Target } from '../target.ts'
import { type Call, engineCalls, evmCalls, methodCalls } from './rpc-seeds.ts'
import { openStage, type Stage } from './stage.ts'

interface Response {
  readonly result?: { readonly validationError?: string | null } | null
  readonly error?: { readonly code: number; readonly message: string }
}

/** Throws `REFUSED` for an error response, unless it reports a fault of the node's own. */
async function send(dispatcher: RpcDispatcher, request: string): Promise<Response[]> {
  const connection = dispatcher.connect({ transport: 'ipc', authenticated: true, notify() {} })
  let text = '[]'
  await connection.handle(request, (response = text) => {
    text = response
  })
  connection.close()
  const responses: Response[] = [JSON.parse(text)].flat()
  for (const { error } of responses) {
    // A simulation gives this code for the refusals that its specification has none for, as geth's does.
    if (error?.code === RpcCode.internalError && !error.message.startsWith('err: ')) throw new Error(error.message)
    if (error) throw new KeelsonError('REFUSED', error.message)
  }
  return responses
}

const requestText = (method: string, params: unknown): string =>
  `{"jsonrpc":"2.0","id":1,"method":"${method}","params":${params}}`

export function framing(): Target {
  const env = simulatedEnvironment()
  const server = createRpcServer(env)
  server.add('test_echo', (params) => params)
  server.addSubscription('test', 'ticks', (params, { notify }) => notify(params))
  const echo = requestText('test_echo', '[{"a":["}\\"",1]}]')
  const batch = `[${echo},${requestText('test_subscribe', '["ticks",1]')},{"jsonrpc":"2.0","method":"test_echo"}]`
  async function stream(input: Bytes): Promise<void> {
    const splitter = new JsonSplitter(KiB)
    const pieces = [input.subarray(0, input.length >> 1), input.subarray(input.length >> 1)]
    for (const piece of pieces) for (const request of splitter.push(piece)) await send(server, request)
  }

  const guard = allOf(hostGuard(['localhost'], ''), originGuard(['https://*.app.test'], ''))
  const authenticate = jwtAuthenticator(ZERO_HASH, env.clock)
  async function admit(headers: IncomingMessage['headers']): Promise<void> {
    const request = { headers } as IncomingMessage
    const denial = guard(request) ?? (headers.authorization && (await authenticate(request)))
    if (denial) throw new KeelsonError('REFUSED', denial.reason)
  }
  function bearer(claims: Bytes): string {
    const signed = [Buffer.from('{"alg":"HS256"}'), claims].map((part) => part.toString('base64url')).join('.')
    return `Bearer ${signed}.${createHmac('sha256', ZERO_HASH).update(signed).digest('base64url')}`
  }
  return {
    format: 'json',
    refusals: ['REFUSED', 'MESSAGE_TOO_LARGE'],
    entrances: [
      ...[echo, batch].map((seed) => entrance('a request', seed, (input) => send(server, input.toString()))),
      entrance('a stream', `${echo}\n${batch}${echo}`, stream),
      entrance('a host', '[::1]:8545', (input) => admit({ host: input.toString() })),
      entrance('an origin', 'https://a.app.test:1', (input) => admit({ origin: input.toString() })),
      entrance('claims', `{"iat":${env.clock.now() / SECOND_MS}}`, (input) => admit({ authorization: bearer(input) })),
    ],
  }
}

/** The inputs are the parameters. */
function callsTo(stage: Stage, seeds: readonly Call[]): Target {
  const { node, maker } = stage
  node.parts.services.get(Accounts).unlock(expectDefined(maker.accounts[0], 'an account').key)
  async function call(method: string, params: Bytes | string): Promise<void> {
    const [response] = await send(node.parts.rpc, requestText(method, params)).finally(stage.settle)
    // A payload under the wrong hash goes no further, so it is sent again under the hash that the node worked out.
    const [, hash] = /fields give (0x\w+)/.exec(response?.result?.validationError ?? '') ?? []
    const rehashed = hash && String(params).replace(/(?<="blockHash":")\w+/, hash)
    if (rehashed) await send(node.parts.rpc, requestText(method, rehashed)).finally(stage.settle)
  }
  const entrances = seeds.map(([method, ...params]) =>
    entrance(method, JSON.stringify(params), (input) => call(method, input)),
  )
  return { format: 'json', refusals: ['REFUSED'], entrances, close: stage.close }
}

export async function methods(): Promise<Target> {
  const stage = await openStage('clique')
  return callsTo(stage, methodCalls(stage))
}

export async function calls(): Promise<Target> {
  const stage = await openStage('beacon')
  return callsTo(stage, evmCalls(stage))
}

export async function engineApi(): Promise<Target> {
  const stage = await openStage('beacon')
  return callsTo(stage, engineCalls(stage))
}
