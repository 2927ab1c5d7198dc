import { freshGenesis } from '../../src/builder/fresh-genesis.ts'
import { OPCODES } from '../../src/evm/opcodes.ts'
import { executeCall } from '../../src/execution/call.ts'
import { EMPTY_BYTES, fromBigInt, fromHex } from '../../src/primitives/bytes.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import { BLANK_TRANSACTION } from '../../src/primitives/transaction.ts'
import { createMemoryState } from '../../src/state/memory-state.ts'

const CODES = new Map([...OPCODES].map(([code, { name }]) => [name, code]))

export const addressOf = (number) => fromBigInt(BigInt(number), 20)
export const wordOf = (number) => fromBigInt(BigInt(number), 32)

export const SENDER = addressOf(0x5e4de4)
export const CONTRACT = addressOf(0xc0de)
export const OTHER = addressOf(0x07e4)
export const BENEFICIARY = addressOf(0xbe4e)

function encodeItem(item) {
  if (typeof item === 'string') return CODES.has(item) ? Buffer.of(CODES.get(item)) : fromHex(item)
  const bytes = Buffer.isBuffer(item) ? item : fromBigInt(BigInt(item), item ? undefined : 1)
  return Buffer.concat([Buffer.of(0x5f + bytes.length), bytes])
}

/** A name is an opcode, other text is raw hex, and a number or bytes are pushed. Lists are flattened. */
export const assemble = (...items) => Buffer.concat(items.flat(Number.POSITIVE_INFINITY).map(encodeItem))

/** An opcode with its operands, given top first as the specification lists them. */
export const op = (name, ...operands) => [operands.toReversed(), name]

/** Returns the top of the stack as 32 bytes. */
export const RETURN_TOP = [0, 'MSTORE', op('RETURN', 0, 32)]

export const callTo = (address, { gas = 'GAS', value = 0, output = 0 } = {}) =>
  op('CALL', gas, address, value, 0, 0, 0, output)

export const account = (address, fields = {}) => ({
  address,
  balance: 0n,
  nonce: 0n,
  code: EMPTY_BYTES,
  storage: [],
  ...fields,
})

export const contract = (address, ...items) => account(address, { nonce: 1n, code: assemble(items) })

const MINED_FORKS = [
  'frontier',
  'homestead',
  'eip150',
  'eip158',
  'byzantium',
  'petersburg',
  'istanbul',
  'berlin',
  'london',
]

/** The header, state and environment of block 1 on a new chain. */
export function worldOf({
  fork = 'osaka',
  kind = MINED_FORKS.includes(fork) ? 'ethash' : 'beacon',
  alloc = [],
  config,
} = {}) {
  const engine = kind === 'clique' ? { kind, period: 1, epoch: 100 } : { kind }
  const genesis = freshGenesis({ chainId: 1n, engine, fork, alloc, config, timestamp: 1000n })
  const env = { config: genesis.config, beneficiary: BENEFICIARY, blockHash: (number) => keccak256(wordOf(number)) }
  return {
    header: { ...genesis.header, number: 1, coinbase: BENEFICIARY },
    state: createMemoryState(genesis.alloc),
    env,
  }
}

/** Calls `CONTRACT` as `eth_call` would. */
export function callIn({ header, state, env }, { tracer, ...fields } = {}) {
  const tx = { ...BLANK_TRANSACTION, to: CONTRACT, gasLimit: 1_000_000n, ...fields }
  return executeCall(tx, SENDER, header, state, { ...env, tracer })
}

/** Runs the items as the code of `CONTRACT`. */
export function run(items, { fork, alloc = [], ...fields } = {}) {
  return callIn(worldOf({ fork, alloc: [contract(CONTRACT, items), ...alloc] }), fields)
}
