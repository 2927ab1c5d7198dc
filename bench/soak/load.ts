// What users and passing peers do to the devnet. Each function makes one step, to be repeated.
import { once } from 'node:events'
import { connect } from 'node:net'
import { setTimeout as pause } from 'node:timers/promises'
import { WebSocket } from 'ws'
import { createNode } from '../../src/node/create-node.ts'
import { DEV_CHAIN_ID, devKeys } from '../../src/plugins/dev/accounts.ts'
import { accountOf } from '../../src/plugins/devnet/keys.ts'
import { fromBigInt, toHex } from '../../src/primitives/bytes.ts'
import { BLANK_TRANSACTION, TxType } from '../../src/primitives/transaction.ts'
import { signTransaction } from '../../src/primitives/transaction-codec.ts'
import { expectDefined } from '../../src/runtime/errors.ts'
import { silentLog } from '../../src/runtime/log.ts'
import { pick, randomInt, seededRandom } from '../../src/runtime/random.ts'
import { SECOND_MS } from '../../src/runtime/units.ts'
import { SCRIBE } from '../../src/testing/block-filler.ts'
import type { Devnet, Member } from './devnet.ts'

export type Step = () => Promise<void>

const GWEI = 10n ** 9n
const SLOTS = 4096
const random = seededRandom('soak')
const anyOf = <T>(items: readonly T[]): T => expectDefined(pick(random, items), 'a choice')
const word = (bound: number): Buffer => fromBigInt(BigInt(randomInt(random, bound)), 32)
const scribble = (): Buffer => Buffer.concat([word(SLOTS), word(4)])

/** Returns its address. */
export async function deployScribe({ overHttp }: Member): Promise<string> {
  const size = SCRIBE.code.length.toString(16).padStart(2, '0')
  // CODECOPY(0, 11, size); RETURN(0, size)
  const data = `0x60${size}80600b6000396000f3${SCRIBE.code.toString('hex')}`
  const [from] = await overHttp<string[]>('eth_accounts')
  const hash = await overHttp('eth_sendTransaction', { from, data })
  for (; ; await pause(SECOND_MS)) {
    const receipt = await overHttp<{ contractAddress: string } | null>('eth_getTransactionReceipt', hash)
    if (receipt) return receipt.contractAddress
  }
}

/** Every member takes transactions, each from accounts of its own. */
export async function sending({ members }: Devnet, scribe: string): Promise<Step> {
  const senders = await Promise.all(
    devKeys().map(async (key, index) => {
      const member = expectDefined(members[index % members.length], 'a member')
      const address = toHex(accountOf(key).address)
      const nonce = await (members[0] as Member).overHttp<string>('eth_getTransactionCount', address, 'pending')
      return { key, member, nonce: BigInt(nonce) }
    }),
  )
  const common = { ...BLANK_TRANSACTION, type: TxType.dynamicFee, chainId: DEV_CHAIN_ID, gasLimit: 100_000n }
  const fees = { maxPriorityFeePerGas: GWEI, maxFeePerGas: 10n * GWEI }
  return async () => {
    const sender = anyOf(senders)
    const action = anyOf([
      { to: random.bytes(20), value: 1n },
      { to: Buffer.from(scribe.slice(2), 'hex'), data: scribble() },
    ])
    const { raw } = signTransaction({ ...common, ...fees, ...action, nonce: sender.nonce }, sender.key)
    await sender.member.overHttp('eth_sendRawTransaction', toHex(raw))
    sender.nonce++
  }
}

export function querying({ members }: Devnet, scribe: string): Step {
  const queries: (() => [string, ...unknown[]])[] = [
    () => ['eth_getBlockByNumber', 'latest', true],
    () => ['eth_getBlockReceipts', 'latest'],
    () => ['eth_getBalance', toHex(random.bytes(20)), 'latest'],
    () => ['eth_getProof', scribe, [toHex(word(SLOTS))], 'latest'],
    () => ['eth_call', { to: scribe, data: toHex(scribble()) }, 'latest'],
    () => ['eth_estimateGas', { to: scribe, data: toHex(scribble()) }],
    () => ['eth_getLogs', { address: scribe }],
    () => ['eth_feeHistory', '0x4', 'latest', [50]],
    // Nobody asks for its changes, so it must expire.
    () => ['eth_newBlockFilter'],
  ]
  return async () => void (await anyOf(members).overHttp(...anyOf(queries)()))
}

/** Subscribes, and vanishes with no goodbye. */
export function subscribing({ webSocket }: Devnet): Step {
  return async () => {
    const socket = new WebSocket(webSocket)
    await once(socket, 'open')
    for (const params of [['newHeads'], ['logs', {}], ['newPendingTransactions']]) {
      socket.send(JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'eth_subscribe', params }))
    }
    await once(socket, 'message')
    await pause(2 * SECOND_MS)
    socket.terminate()
  }
}

/** A new node joins, starts to sync, and leaves in the middle. */
export function visiting({ members, genesis }: Devnet): Step {
  const signers = members.filter(({ name }) => name.startsWith('signer'))
  return async () => {
    const where = { addr: '127.0.0.1', nodiscover: true, netrestrict: ['127.0.0.0/8'] }
    const settings = { ...where, syncmode: anyOf(['full', 'snap', 'light']), staticnodes: signers.map((m) => m.enode) }
    const node = await createNode({ genesis, settings, log: silentLog })
    try {
      await node.start()
      for (let tries = 0; (await node.request({ method: 'net_peerCount' })) === '0x0'; tries++) {
        if (tries === 300) throw new Error('a visitor found no peer')
        await pause(100)
      }
      await pause(randomInt(random, SECOND_MS))
    } finally {
      await node.stop()
    }
  }
}

/** One member drops another and dials it again, and a caller hangs up in the handshake. */
export function reconnecting({ members }: Devnet): Step {
  return async () => {
    const member = anyOf(members)
    const other = anyOf(members.filter((peer) => peer !== member && peer.name.startsWith('signer')))
    await member.overIpc('admin_removePeer', other.enode)
    const caller = connect(Number(new URL(other.enode).port), '127.0.0.1').on('error', () => {})
    caller.write(random.bytes(100))
    await pause(SECOND_MS)
    caller.destroy()
    await member.overIpc('admin_addPeer', other.enode)
  }
}
