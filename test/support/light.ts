import { onTestFinished } from 'vitest'
import { fromBigInt, toHex } from '../../src/primitives/bytes.ts'
import { BLANK_TRANSACTION } from '../../src/primitives/transaction.ts'
import { signTransaction } from '../../src/primitives/transaction-codec.ts'
// Loaded ahead, because a simulated clock would run on while a call waits for it.
import '../../src/rpc/calls/operations.ts'
import { SCRIBE } from '../../src/testing/block-filler.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { Simulation } from '../../src/testing/test-node.ts'

export const word = (value) => fromBigInt(BigInt(value), 32)

/** Returns the sum of its slots 1, 2 and 3, and of the slot that its slot 0 names: 600 + 77. */
export const ADDER = {
  address: Buffer.alloc(20, 0xad),
  code: Buffer.from('6001546002540160035401600054540160005260206000f3', 'hex'),
  balance: 0n,
  nonce: 1n,
  storage: [
    [0, 9],
    [1, 100],
    [2, 200],
    [3, 300],
    [9, 77],
  ].map(([slot, value]) => ({ slot: word(slot), value: word(value) })),
}
export const ADDER_CALL = [{ to: toHex(ADDER.address) }, 'latest']
export const ADDER_SUM = toHex(word(677))

/** A signed call to `SCRIBE` that every fork since EIP-155 takes. */
export function scribeTransaction(maker, from, nonce, price = 100_000_000_000n) {
  const fees = { maxFeePerGas: price, maxPriorityFeePerGas: price, gasLimit: 100_000n }
  const data = Buffer.concat([word(1000), word(nonce + 1)])
  const fields = { ...BLANK_TRANSACTION, ...fees, chainId: maker.genesis.config.chainId, nonce: BigInt(nonce) }
  return signTransaction({ ...fields, to: SCRIBE.address, data }, from.key)
}

function meddling(connection, alter) {
  async function authenticate(...keys) {
    const pipe = await connection.authenticate(...keys)
    async function send(code, payload) {
      const altered = alter(code, payload)
      if (altered) await pipe.send(code, altered)
    }
    return Object.create(pipe, { send: { value: send } })
  }
  return { ...connection, authenticate }
}

/** Where a subprotocol's message codes start, when it is the first of a connection. */
export const FIRST_CODE = 16

/** A simulated network on one made chain. Each node's `call` runs the clock until it is answered. */
export function lightWorld({ blocks = 12, transactions = 2, settings: shared = {}, ...chain } = {}) {
  const maker = new ChainMaker({ alloc: [ADDER], ...chain })
  const made = maker.extend(blocks, { transactions })
  const simulation = new Simulation({ seed: chain.seed, genesis: maker.genesis })
  const { clock } = simulation
  onTestFinished(() => simulation.stop())

  async function add(settings, options) {
    const node = await simulation.addNode({ ...options, settings: { ...shared, ...settings } })
    const ask = (method, ...params) => node.request({ method, params })
    return Object.assign(node, { ask, call: (...request) => clock.settle(ask(...request)) })
  }
  async function addFull(settings = {}, options = {}) {
    const node = await add({ syncmode: 'full', ...settings }, options)
    await node.importBlocks(made)
    return node
  }
  const reached = (node, { hash } = maker.head) => clock.until(() => node.chain.head().hash.equals(hash), 60_000)
  return {
    maker,
    made,
    clock,
    simulation,
    addFull,
    reached,
    /** A server whose every outgoing message passes through `alter`, which may give undefined to withhold it. */
    async addMeddler(alter, options = {}) {
      const node = await addFull({ 'light.serve': 50 }, options)
      const { host } = node
      const attach = host.attach.bind(host)
      host.attach = (...ends) => meddling(attach(...ends), alter)
      return node
    },
    addServer: (settings = {}, options = {}) => addFull({ 'light.serve': 50, ...settings }, options),
    async addLight(peers, settings = {}, options = {}) {
      const node = await add({ syncmode: 'light', ...settings }, options)
      for (const peer of peers) await simulation.connect(node, peer)
      return node
    },
  }
}
