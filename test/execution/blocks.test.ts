import { describe, expect, test } from 'vitest'
import { BlockExecution, executeBlock } from '../../src/execution/block.ts'
import { CALL_WAIVERS } from '../../src/execution/call.ts'
import { SYSTEM_CONTRACTS } from '../../src/execution/system-calls.ts'
import { fromBigInt, fromHex } from '../../src/primitives/bytes.ts'
import { InvalidBlockError } from '../../src/primitives/invalid-block.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import { BLANK_TRANSACTION } from '../../src/primitives/transaction.ts'
import { createTransaction } from '../../src/primitives/transaction-codec.ts'
import { createMemoryState } from '../../src/state/memory-state.ts'
import {
  account,
  addressOf,
  BENEFICIARY,
  CONTRACT,
  callIn,
  contract,
  OTHER,
  op,
  RETURN_TOP,
  SENDER,
  wordOf,
  worldOf,
} from '../support/evm.ts'
import { thrownBy } from '../support/thrown.ts'

/** Runs a block of unsigned, free transactions. */
function runBlock({ header, state, env }, calls = [], closing = {}) {
  const execution = new BlockExecution(header, state, env)
  for (const fields of calls)
    execution.applyUnsigned({ ...BLANK_TRANSACTION, gasLimit: 500_000n, ...fields }, SENDER, CALL_WAIVERS)
  return execution.finish({ rewards: [], ...closing })
}

/** Notes each account that is read, and each batch of writes. */
function watch(world) {
  const { state } = world
  const [reads, batches] = [[], []]
  const watched = {
    account: (address) => reads.push(address) && state.account(address),
    storage: (address, slot) => state.storage(address, slot),
    code: (hash) => state.code(hash),
    apply: (writes) => batches.push(writes) && state.apply(writes),
    root: () => state.root(),
  }
  return { world: { ...world, state: watched }, reads, batches }
}

test('a bad transaction makes the block invalid, and is named', () => {
  const { header, state, env } = worldOf({ fork: 'berlin' })
  const tx = createTransaction({ ...BLANK_TRANSACTION, to: OTHER, gasLimit: 21_000n }, { v: 27n, r: 1n, s: 1n })
  const error = thrownBy(() => executeBlock({ header, transactions: [tx, tx] }, [SENDER, SENDER], [], state, env))
  expect(error).toBeInstanceOf(InvalidBlockError)
  expect(error).toMatchObject({
    check: 'execution',
    code: 'NONCE_TOO_LOW',
    message: expect.stringContaining('transaction 1'),
  })
})

test('a block writes once, only what changed, and reads no account that it does not need', () => {
  const setter = contract(CONTRACT, op('SSTORE', 0, op('CALLDATALOAD', 0)))
  const { world, reads, batches } = watch(worldOf({ fork: 'shanghai', alloc: [setter] }))
  const accessList = [{ address: OTHER, storageKeys: [wordOf(1)] }]
  runBlock(world, [{ to: CONTRACT, data: wordOf(1), accessList }, { to: CONTRACT }])
  expect(batches.map((writes) => writes.map(({ address }) => address))).toEqual([[SENDER]])
  expect(reads).toEqual([SENDER, CONTRACT, BENEFICIARY])
})

test('before Byzantium a receipt holds the root after its transaction', () => {
  const world = worldOf({ fork: 'eip158' })
  const { receipts } = runBlock(world, [{ to: OTHER }, { to: OTHER }])
  const rootAt = (nonce) => createMemoryState([account(SENDER, { nonce })]).root()
  expect(receipts.map(({ outcome }) => outcome)).toEqual([rootAt(1n), rootAt(2n)])
})

test.each([
  ['eip150', true],
  ['eip158', false],
])('on %s, an empty account that is touched stays: %s', (fork, stays) => {
  const world = worldOf({ fork, alloc: [account(OTHER), account(CONTRACT)] })
  runBlock(world, [{ to: OTHER }])
  expect([OTHER, CONTRACT].map((address) => world.state.account(address) !== undefined)).toEqual([stays, true])
})

test.each([
  ['shanghai', 0],
  ['cancun', 9],
])('on %s, an old contract that destroys itself and is paid holds %i', (fork, left) => {
  const doomed = { ...contract(CONTRACT, op('SELFDESTRUCT', OTHER)), storage: [{ slot: wordOf(1), value: wordOf(9) }] }
  const world = worldOf({ fork, alloc: [doomed] })
  runBlock(world, [{ to: CONTRACT }], { rewards: [{ address: CONTRACT, amount: 1n }] })
  expect(world.state.storage(CONTRACT, wordOf(1))).toEqual(wordOf(left))
})

test('withdrawals are in gwei and rewards in wei', () => {
  const world = worldOf()
  runBlock(world, [], { withdrawals: [{ address: OTHER, amount: 2n }], rewards: [{ address: OTHER, amount: 3n }] })
  expect(world.state.account(OTHER).balance).toBe(2_000_000_003n)
})

test.each([true, false])('the DAO is drained at its fork if the chain supports that: %s', (daoForkSupport) => {
  const dao = fromHex('0xbb9bc244d798123fde783fcc1c72d3bb8c189413')
  const world = worldOf({
    fork: 'homestead',
    config: { daoForkSupport, forkBlocks: { daoFork: 1 } },
    alloc: [account(dao, { balance: 5n })],
  })
  runBlock(world)
  const refunds = world.state.account(fromHex('0xbf4ed7b27f1d666546e30d74d50d173d20bca754'))
  expect([world.state.account(dao).balance, refunds?.balance]).toEqual(daoForkSupport ? [0n, 5n] : [5n, undefined])
})

describe('system contracts', () => {
  const { withdrawalRequests, consolidationRequests, blockHashes, beaconRoots } = SYSTEM_CONTRACTS
  const withOnly = (alloc, options) => ({ ...worldOf(options), state: createMemoryState(alloc) })

  test("record the parent's hash and beacon root, without reading the system address", () => {
    const { world, reads } = watch(worldOf())
    runBlock({ ...world, header: { ...world.header, parentHash: wordOf(7), parentBeaconBlockRoot: wordOf(8) } })
    expect(reads).toEqual([beaconRoots, blockHashes, withdrawalRequests, consolidationRequests])
    expect(callIn(world, { to: blockHashes, data: wordOf(0) }).output).toEqual(wordOf(7))
    expect(callIn(world, { to: beaconRoots, data: wordOf(world.header.timestamp) }).output).toEqual(wordOf(8))
  })

  test('give requests by type, leaving out types with none', () => {
    const world = withOnly([contract(withdrawalRequests, 'STOP'), contract(consolidationRequests, 5, RETURN_TOP)])
    expect(runBlock(world).requests).toEqual([Buffer.concat([Buffer.of(2), wordOf(5)])])
    expect(runBlock(worldOf({ fork: 'cancun' })).requests).toBeUndefined()
  })

  test('must be there after the merge, but not on Clique', () => {
    expect(thrownBy(() => runBlock(withOnly([])))?.code).toBe('SYSTEM_CONTRACT_MISSING')
    expect(runBlock(withOnly([], { kind: 'clique' })).requests).toEqual([])
  })

  test('make the block invalid if a queue fails', () => {
    expect(thrownBy(() => runBlock(withOnly([contract(withdrawalRequests, 'INVALID')])))?.code).toBe(
      'SYSTEM_CALL_FAILED',
    )
  })

  test('a deposit is read from its log, which must have the exact layout', () => {
    const topic = keccak256(Buffer.from('DepositEvent(bytes,bytes,bytes,bytes,bytes)'))
    const emitter = contract(
      addressOf(0xde9),
      op('CALLDATACOPY', 0, 0, 'CALLDATASIZE'),
      op('LOG1', 0, 'CALLDATASIZE', topic),
    )
    const deposit = (data) =>
      runBlock(worldOf({ alloc: [emitter], config: { depositContractAddress: emitter.address } }), [
        { to: emitter.address, data },
      ])
    const fields = [48, 32, 8, 96, 8].map((length, index) => Buffer.alloc(length, index + 1))
    const padded = fields.map((field) =>
      Buffer.concat([wordOf(field.length), field], 32 + 32 * Math.ceil(field.length / 32)),
    )
    const event = Buffer.concat([...[160, 256, 320, 384, 512].map(wordOf), ...padded])
    expect(deposit(event).requests).toEqual([Buffer.concat([Buffer.of(0), ...fields])])
    expect(thrownBy(() => deposit(Buffer.concat([wordOf(192), event.subarray(32)])))?.code).toBe('BAD_DEPOSIT_LOG')
  })
})

test.each([
  ['clique', 1n],
  ['beacon', 0xabcdn],
])('on a %s chain with Osaka rules, opcode 0x44 gives %i', (kind, value) => {
  const world = worldOf({ kind, alloc: [contract(CONTRACT, 'DIFFICULTY', RETURN_TOP)] })
  expect(callIn({ ...world, header: { ...world.header, mixHash: wordOf(0xabcd) } }).output).toEqual(
    fromBigInt(value, 32),
  )
})
