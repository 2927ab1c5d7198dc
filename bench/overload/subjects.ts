// The two nodes that are put under load, and what each must keep doing meanwhile.
import { once } from 'node:events'
import { setTimeout as pause } from 'node:timers/promises'
import { SignJWT } from 'jose'
import { WebSocket } from 'ws'
import { madeChain } from '../../interop/support/chains.ts'
import type { Lab } from '../../interop/support/lab.ts'
import type { RunningNode } from '../../interop/support/running-node.ts'
import { sealingFlags } from '../../interop/support/sealing.ts'
import { toHex, ZERO_HASH } from '../../src/primitives/bytes.ts'
import { BLANK_TRANSACTION, type TransactionFields } from '../../src/primitives/transaction.ts'
import { signTransaction } from '../../src/primitives/transaction-codec.ts'
import { payloadJson } from '../../src/rpc/engine/payload.ts'
import { expectDefined } from '../../src/runtime/errors.ts'
import { SECOND_MS } from '../../src/runtime/units.ts'
import type { ChainMaker } from '../../src/testing/index.ts'
import { seconds } from '../benchmark.ts'
import { LOGGER, LOGGER_GAS, makeChain, STORED_BLOCKS } from './chain.ts'
import { callText } from './loads.ts'

export type Endpoints = Readonly<Record<'http' | 'ws' | 'ipc' | 'authrpc', string>>

export interface Duty {
  readonly name: string
  readonly value: number
  readonly unit: string
  readonly isMet: boolean
}

export interface Subject {
  readonly node: RunningNode
  readonly endpoints: Endpoints
  /** Gives the chain a block with 1,000 logs each second, and says how the node kept up. */
  drive(durationSeconds: number): Promise<Duty>
}

const JWT_SECRET = Buffer.alloc(32, 7)
const SERVING = ['--http', '--http.port', '0', '--http.api', 'eth,debug,txpool', '--ws', '--ws.port', '0']
const MIN_ON_TIME_PERCENT = 90
const MAX_FORK_CHOICE_MS = 1000
/** What the pool keeps of an account's transactions that follow a gap. */
const QUEUED_PER_ACCOUNT = 64

export async function post<Result>(url: string, body: string, headers: Record<string, string> = {}): Promise<Result> {
  const response = await fetch(url, {
    method: 'POST',
    body,
    headers: { 'content-type': 'application/json', ...headers },
  })
  const { result, error } = (await response.json()) as { result: Result; error?: { message: string } }
  if (error) throw new Error(`${JSON.parse(body).method}: ${error.message}`)
  return result
}

function rawTransaction(
  { genesis, accounts }: ChainMaker,
  account: number,
  fields: Partial<TransactionFields>,
): string {
  const price = 10n ** 11n
  const common = { chainId: genesis.config.chainId, maxFeePerGas: price, maxPriorityFeePerGas: price }
  const tx = { ...BLANK_TRANSACTION, ...common, to: LOGGER.address, gasLimit: LOGGER_GAS, ...fields }
  return toHex(signTransaction(tx, expectDefined(accounts[account], 'an account').key).raw)
}

/** Its pool is full of transactions that no block can take. */
async function startServing(lab: Lab, maker: ChainMaker, files: ReturnType<typeof madeChain>, flags: string[]) {
  const node = await lab.startKeelson({ ...files, flags: [...SERVING, ...flags] })
  const endpoints = await node.rpc<Endpoints>('rpc_endpoints')
  const nonceOf = async (account: number): Promise<bigint> => {
    const { address } = expectDefined(maker.accounts[account], 'an account')
    return BigInt(await node.rpc<string>('eth_getTransactionCount', toHex(address)))
  }
  for (let account = 1; account < maker.accounts.length; account++) {
    const first = (await nonceOf(account)) + 1n
    const send = (_: unknown, index: number) =>
      node.rpc(
        'eth_sendRawTransaction',
        rawTransaction(maker, account, { nonce: first + BigInt(index), data: Buffer.alloc(500) }),
      )
    await Promise.all(Array.from({ length: QUEUED_PER_ACCOUNT }, send))
  }
  return { node, endpoints, nonceOf }
}

/** A block is on time if a subscriber hears of it within the second of its timestamp. */
export async function startSigner(lab: Lab): Promise<Subject> {
  const { maker, blocks } = makeChain('clique', 0)
  const sealing = [
    '--mine',
    '--allow-insecure-unlock',
    ...(await sealingFlags(lab, expectDefined(maker.signers[0], 'a signer'))),
  ]
  const { node, endpoints, nonceOf } = await startServing(lab, maker, madeChain(lab, maker, blocks), sealing)
  let nonce = await nonceOf(0)
  async function drive(durationSeconds: number): Promise<Duty> {
    const socket = new WebSocket(endpoints.ws).on('error', () => {})
    await once(socket, 'open')
    socket.send(callText('eth_subscribe', 'newHeads'))
    const first = Math.ceil(Date.now() / SECOND_MS)
    let onTime = 0
    socket.on('message', (message) => {
      const timestamp = Number(JSON.parse(String(message)).params?.result.timestamp)
      const isCounted = timestamp >= first && timestamp < first + durationSeconds
      if (isCounted && Date.now() < (timestamp + 1) * SECOND_MS) onTime++
    })
    let sending: Promise<unknown> = Promise.resolve()
    for (let second = 1; second <= durationSeconds; second++) {
      const send = () => node.rpc('eth_sendRawTransaction', rawTransaction(maker, 0, { nonce })).then(() => nonce++)
      sending = sending.then(send).catch(() => {})
      await pause((first + second) * SECOND_MS - Date.now())
    }
    socket.terminate()
    await sending
    const value = (100 * onTime) / durationSeconds
    return { name: 'blocks on time', value, unit: '%', isMet: value >= MIN_ON_TIME_PERCENT }
  }
  return { node, endpoints, drive }
}

/** A node after the merge, which can be driven for `totalSeconds` in all. */
export async function startFollower(lab: Lab, totalSeconds: number): Promise<Subject> {
  const { maker, blocks } = makeChain('beacon', totalSeconds)
  const files = madeChain(lab, maker, blocks.splice(0, STORED_BLOCKS))
  const flags = ['--authrpc.port', '0', '--authrpc.jwtsecret', lab.write('jwtsecret', JWT_SECRET.toString('hex'))]
  const { node, endpoints } = await startServing(lab, maker, files, flags)
  async function timeValid(method: string, ...params: unknown[]): Promise<number> {
    const token = await new SignJWT().setProtectedHeader({ alg: 'HS256' }).setIssuedAt().sign(JWT_SECRET)
    const headers = { authorization: `Bearer ${token}` }
    const elapsed = await seconds(async () => {
      const result = await post(endpoints.authrpc, callText(method, ...params), headers)
      if (!JSON.stringify(result).includes('"VALID"')) throw new Error(`${method} gave ${JSON.stringify(result)}`)
    })
    return elapsed * SECOND_MS
  }
  async function drive(durationSeconds: number): Promise<Duty> {
    const none = toHex(ZERO_HASH)
    let value = 0
    for (const block of blocks.splice(0, durationSeconds)) {
      const second = pause(SECOND_MS)
      const { hash, parentBeaconBlockRoot = ZERO_HASH } = block.header
      await timeValid('engine_newPayloadV4', payloadJson(block), [], toHex(parentBeaconBlockRoot), [])
      const choice = { headBlockHash: toHex(hash), safeBlockHash: none, finalizedBlockHash: none }
      value = Math.max(value, await timeValid('engine_forkchoiceUpdatedV3', choice, null))
      await second
    }
    return { name: 'slowest fork choice', value, unit: 'ms', isMet: value <= MAX_FORK_CHOICE_MS }
  }
  return { node, endpoints, drive }
}
