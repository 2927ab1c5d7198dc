// Well-formed parameters for each method that takes an object, with a seeded choice of members.
import { signAuthorization } from '../../src/primitives/authorization.ts'
import { fromHex, toHex, toQuantity } from '../../src/primitives/bytes.ts'
import { pick, type Random } from '../../src/runtime/random.ts'
import { BYSTANDER, PROBE, type Scene, word } from './scene.ts'
import { Verbatim } from './spelling.ts'

export const GWEI = '0x3b9aca00'
export const BLOB_HASH = `0x01${'b1'.repeat(31)}`
export const SHA256 = `0x${'02'.padStart(40, '0')}`

export function authorizationOf({ authority }: Scene) {
  const signed = signAuthorization({ chainId: 0n, address: fromHex(PROBE), nonce: 0n }, authority.key)
  const [yParity, r, s] = [signed.yParity, signed.r, signed.s].map(toQuantity)
  return { chainId: '0x0', address: PROBE, nonce: '0x0', yParity, r, s }
}

export function samplesFor(scene: Scene, random: Random): Record<string, () => unknown[]> {
  const oneOf = (...items) => pick(random, items)
  const maybe = (value, odds = 0.35) => (random.float() < odds ? value : undefined)
  const flag = () => maybe(oneOf(true, true, false))
  const from = toHex(scene.signer.address)
  const anyBlock = () => oneOf(...scene.blocks)
  const hash = () => maybe(word(0xbad), 0.05) ?? toHex(anyBlock().header.hash)
  const number = () => oneOf('0x1', '0x2', '0x3', '0x4', 'latest', oneOf('0x0', 'earliest', '0x9'))
  const block = () =>
    oneOf(number(), hash(), { blockNumber: number() }, { blockHash: hash(), requireCanonical: flag() })

  const dynamicFees = () => ({ maxFeePerGas: oneOf('0x12a05f200', '0x174876e800'), maxPriorityFeePerGas: GWEI })
  const fees = () => oneOf({ gasPrice: '0x12a05f200' }, dynamicFees(), dynamicFees())
  const accessList = () => [
    { address: PROBE, storageKeys: oneOf([], [word(1)], [word(0), word(9)]) },
    { address: BYSTANDER, storageKeys: oneOf([], [word(2)]) },
  ]
  const typed = () =>
    oneOf(
      {},
      {},
      { accessList: accessList() },
      { authorizationList: [authorizationOf(scene)] },
      { blobVersionedHashes: [BLOB_HASH], maxFeePerBlobGas: maybe('0x64') },
      oneOf({ maxFeePerBlobGas: oneOf('0x0', '0x5') }, { commitments: [`0x${'c0'.repeat(48)}`], proofs: [] }),
    )
  const call = () => ({
    from,
    to: maybe(PROBE, 0.9),
    ...oneOf({ data: word(5) }, { input: word(6) }, { data: word(7), input: maybe(word(8), 0.1) ?? word(7) }),
    value: maybe(oneOf('0x1a', '0xde0b6b3a7640000')),
    gas: oneOf('0x7a120', '0x493e0'),
    nonce: maybe('0x9', 0.15),
    chainId: maybe(oneOf('0x539', '0x539', '0x539', '0x1'), 0.2),
    type: maybe(oneOf('0x2', '0x02', 2, '0x4', '0x0', '0x1', 'eip1559')),
    ...maybe(fees(), 0.6),
    ...typed(),
  })
  const filled = () => ({ ...call(), gas: maybe('0x7a120', 0.7) })
  const signable = () => {
    const { gasPrice, maxFeePerGas, maxPriorityFeePerGas, ...rest } = call()
    return { ...rest, ...fees(), nonce: '0xa' }
  }
  // Each waits in the pool behind a gap, so neither chain moves.
  let unusedNonce = 1000
  const sendable = () => ({
    ...signable(),
    authorizationList: undefined,
    nonce: new Verbatim(`"${toQuantity(unusedNonce++)}"`),
  })

  const slots = () => ({ [word(0)]: oneOf(word(0xa0), word(0xb0)), ...maybe({ [word(1)]: word(0xa1) }) })
  const stateOverrides = () => ({
    [PROBE]: {
      balance: maybe('0xbeef'),
      nonce: maybe('0x5'),
      ...oneOf({}, { state: slots() }, { stateDiff: slots() }),
    },
    ...oneOf(
      {},
      { [BYSTANDER]: { balance: maybe(oneOf('0x11', '0x22'), 0.7), code: maybe('0x60205ff3') } },
      maybe({ [SHA256]: { movePrecompileToAddress: BYSTANDER } }),
    ),
  })
  const blockOverrides = () => ({
    number: maybe(oneOf('0x6', '0x7')),
    time: maybe(oneOf('0x70000000', '0x70000100')),
    gasLimit: maybe('0x2faf080'),
    feeRecipient: maybe(BYSTANDER),
    prevRandao: maybe(word(0xfeed)),
    baseFeePerGas: maybe(oneOf('0x7', '0x0')),
    blobBaseFee: maybe('0x9'),
  })
  const withdrawal = () => ({ index: '0x1', validatorIndex: '0x2', address: BYSTANDER, amount: oneOf('0x3', '0x4') })
  const simulatedBlock = () => ({
    blockOverrides: maybe(
      { ...blockOverrides(), beaconRoot: maybe(word(0xbeac)), withdrawals: maybe([withdrawal()]) },
      0.6,
    ),
    stateOverrides: maybe(stateOverrides()),
    calls: maybe(oneOf([call()], [call(), { from, to: PROBE, ...dynamicFees() }]), 0.9),
  })
  const simulation = () => ({
    blockStateCalls: oneOf([simulatedBlock()], [simulatedBlock(), { calls: [{ to: PROBE }] }]),
    traceTransfers: flag(),
    validation: maybe(true, 0.15),
    returnFullTransactions: flag(),
  })

  const tracerConfig = () => {
    const names = ['onlyTopCall', 'withLog', 'diffMode', 'disableCode', 'disableStorage', 'includeEmpty']
    return Object.fromEntries(names.map((name) => [name, flag()]))
  }
  const trace = () => ({
    ...oneOf(
      { enableMemory: flag(), disableStack: flag(), disableStorage: flag(), enableReturnData: flag() },
      { limit: oneOf(300, 2000), tracerConfig: maybe(tracerConfig()), overrides: maybe({}) },
      { tracer: 'callTracer', tracerConfig: maybe(tracerConfig(), 0.8) },
      { tracer: 'prestateTracer', tracerConfig: maybe(tracerConfig(), 0.8), enableMemory: flag() },
    ),
    timeout: maybe(oneOf('20s', '1m30s', '.5h', '+9000000µs')),
    reexec: maybe(128, 0.1),
  })
  const callTrace = () => ({
    ...trace(),
    txIndex: maybe(oneOf('0x0', '0x1', '0x2', '0x2', '0x3'), 0.5),
    stateOverrides: maybe(stateOverrides()),
    blockOverrides: maybe(blockOverrides()),
  })

  const topic = () => oneOf(null, word(2), [word(1), word(3)], [word(2), null], [])
  const criteria = () => ({
    ...oneOf({ blockHash: hash() }, { fromBlock: maybe(oneOf('0x1', number()), 0.9), toBlock: maybe(number()) }),
    address: maybe(oneOf(PROBE, [PROBE], [BYSTANDER, PROBE], BYSTANDER), 0.6),
    topics: maybe(oneOf([topic()], [null, topic()], [topic(), topic(), null]), 0.6),
  })

  const callParams = () => [
    call(),
    block(),
    ...oneOf([], [stateOverrides()], [maybe(stateOverrides()) ?? null, blockOverrides()]),
  ]
  const slot = () => oneOf('0x0', '0x1', word(1))
  return {
    eth_call: callParams,
    eth_estimateGas: callParams,
    eth_createAccessList: () => [call(), block(), ...oneOf([], [stateOverrides()])],
    eth_simulateV1: () => [simulation(), block()],
    eth_fillTransaction: () => [filled()],
    eth_signTransaction: () => [signable()],
    eth_getLogs: () => [criteria()],
    eth_newFilter: () => [criteria()],
    eth_subscribe: () => [new Verbatim('"logs"'), criteria()],
    eth_getBalance: () => [PROBE, block()],
    eth_getTransactionCount: () => [from, block()],
    eth_getCode: () => [PROBE, block()],
    eth_getStorageAt: () => [PROBE, slot(), block()],
    eth_getStorageValues: () => [
      { [PROBE]: oneOf([word(0)], [word(1), word(0)]), [BYSTANDER]: maybe([word(0)]) },
      block(),
    ],
    eth_getProof: () => [PROBE, [slot(), slot()], block()],
    eth_getBlockReceipts: () => [block()],
    eth_feeHistory: () => [oneOf('0x2', 3, '4'), number(), oneOf([], [50], [10, 25.5, 90])],
    debug_getRawHeader: () => [block()],
    debug_getRawBlock: () => [block()],
    debug_getRawReceipts: () => [block()],
    debug_traceCall: () => [call(), block(), callTrace()],
    debug_traceTransaction: () => [
      toHex(oneOf(...scene.blocks.flatMap(({ transactions }) => transactions)).hash),
      trace(),
    ],
    debug_traceBlock: () => [toHex(anyBlock().raw), trace()],
    debug_traceBlockByNumber: () => [number(), trace()],
    debug_traceBlockByHash: () => [hash(), trace()],
    eth_sendTransaction: () => [sendable()],
  }
}
