// The rows of the manual's table of differences: an example of each, and how to know it in a generated request.
import { isDeepStrictEqual } from 'node:util'
import { toHex } from '../../src/primitives/bytes.ts'
import { asTransactionRequest } from '../../src/rpc/calls/request.ts'
import { asSimulation } from '../../src/rpc/calls/simulation-plan.ts'
import { asLogCriteria } from '../../src/rpc/eth/log-filter.ts'
import { authorizationOf, BLOB_HASH, GWEI, SHA256 } from './samples.ts'
import { BYSTANDER, PROBE, type Scene, word } from './scene.ts'

export interface Answer {
  readonly id: string
  readonly result?: unknown
  readonly error?: { readonly code: number; readonly message: string; readonly data?: unknown }
}

export interface Exchange {
  readonly method: string
  readonly request: string
  readonly params: unknown[]
  readonly ours: Answer
  readonly theirs: Answer
}

type Test = (exchange: Exchange) => boolean

export interface Difference {
  /** The first cell of its row. */
  readonly row: string
  /** A method and its parameters. */
  readonly examples: readonly unknown[][]
  readonly explains: Test
}

const all =
  (...tests: Test[]): Test =>
  (exchange) =>
    tests.every((test) => test(exchange))
const either =
  (...tests: Test[]): Test =>
  (exchange) =>
    tests.some((test) => test(exchange))
const inMethod =
  (pattern: RegExp): Test =>
  ({ method }) =>
    pattern.test(method)
const spelt =
  (pattern: RegExp): Test =>
  ({ request }) =>
    pattern.test(request)
const gethRefuses =
  (pattern: RegExp): Test =>
  ({ ours, theirs }) =>
    !ours.error && pattern.test(theirs.error?.message ?? '')
const keelsonRefuses =
  (pattern: RegExp): Test =>
  ({ ours, theirs }) =>
    !theirs.error && pattern.test(ours.error?.message ?? '')
const bothAnswer: Test = ({ ours, theirs }) => !ours.error && !theirs.error

function equalBut(name: string): Test {
  const without = ({ result }: Answer) =>
    JSON.parse(JSON.stringify(result, (key, item) => (key === name ? undefined : item)))
  return all(bothAnswer, ({ ours, theirs }) => isDeepStrictEqual(without(ours), without(theirs)))
}

/** For the methods whose answer shows the whole of a transaction. */
function builds(test: (request) => boolean): Test {
  const requestsOf = ({ method, params: [first] }: Exchange) =>
    method === 'eth_simulateV1'
      ? asSimulation(first).blockStateCalls.flatMap(({ calls }) => calls)
      : [asTransactionRequest(first)]
  return all(
    inMethod(/^eth_(simulateV1|(fill|sign|send)Transaction)|traceCall/),
    ({ ours }) => !ours.error,
    (exchange) => requestsOf(exchange).some(test),
  )
}

/** geth gives a block's trace as a list, which may be empty or have an error for each transaction. */
const gethTracedNothing: Test = ({ theirs: { result } }) => Array.isArray(result) && result.every(({ error }) => error)

const hasRepeat: Test = ({ request, ours }) => {
  const names = [...request.matchAll(/("[^"]*"):/g)].map(([, name]) =>
    name
      .replace(/\\u00(..)/, (_, hex) => Buffer.from(hex, 'hex').toString())
      .toUpperCase()
      .replace('\u212a', 'K'),
  )
  const name = `"${/: (\w+)/.exec(ours.error?.message ?? '')?.[1].toUpperCase()}"`
  return names.indexOf(name) !== names.lastIndexOf(name)
}

export function differencesIn(scene: Scene): Difference[] {
  const from = toHex(scene.signer.address)
  const call = { from, to: PROBE, gas: '0x7a120' }
  const priced = { ...call, nonce: '0xa', gasPrice: '0x12a05f200' }
  const dynamic = { ...call, nonce: '0xa', maxFeePerGas: '0x12a05f200', maxPriorityFeePerGas: GWEI }
  const blobs = { blobVersionedHashes: [BLOB_HASH] }
  const authorization = authorizationOf(scene)
  const authorized = (changes = {}) => ({ ...call, authorizationList: [{ ...authorization, ...changes }] })
  const moved = { [SHA256]: { movePrecompileToAddress: BYSTANDER } }
  const simulated = (block, options = {}) => ['eth_simulateV1', { blockStateCalls: [block], ...options }]
  const headHashCode = '0x6004405f5260205ff3'
  return [
    {
      row: 'A last argument left out',
      examples: [
        ['debug_traceCall', call],
        ['eth_getBlockByNumber', '0x1'],
        ['eth_getProof', PROBE],
        ['eth_feeHistory', '0x1', 'latest'],
        ['eth_subscribe', 'logs'],
      ],
      explains: either(
        gethRefuses(/^missing value for required argument/),
        all(inMethod(/traceCall/), ({ params }) => params[1] === null, gethRefuses(/must specify either/)),
      ),
    },
    {
      row: 'An argument too many',
      examples: [
        ['eth_chainId', 1],
        ['eth_subscribe', 'logs', {}, {}],
        ['eth_createAccessList', call, 'latest', {}, {}],
      ],
      explains: all(inMethod(/chainId|subscribe|createAccessList/), gethRefuses(/^too many arguments/)),
    },
    {
      row: '`pending`',
      examples: [
        ['eth_getLogs', { toBlock: 'pending' }],
        ['debug_traceCall', call, 'pending'],
      ],
      explains: gethRefuses(/pending.* not supported/),
    },
    {
      row: 'A range that starts at a tag',
      examples: [
        ['eth_newFilter', { fromBlock: 'latest', toBlock: '0x9' }],
        ['eth_getLogs', { toBlock: '0x4' }],
      ],
      explains: all(
        inMethod(/getLogs|newFilter|subscribe/),
        gethRefuses(/^invalid block range/),
        ({ params }) => typeof asLogCriteria(params.at(-1)).fromBlock !== 'number',
      ),
    },
    {
      row: 'Leading zeros in `r` or `s`',
      examples: [['eth_call', authorized({ r: '0x0001' })]],
      explains: gethRefuses(/leading zero digits.*authorizationList\.[rs] /),
    },
    {
      row: '`tracer: ""`, or `limit` as a string',
      examples: [
        ['debug_traceCall', call, 'latest', { tracer: '' }],
        ['debug_traceCall', call, 'latest', { limit: '9' }],
      ],
      explains: either(
        gethRefuses(/^SyntaxError|unmarshal string.*Limit/),
        all(spelt(/:""/), bothAnswer, gethTracedNothing),
      ),
    },
    {
      row: 'A percentile given twice',
      examples: [['eth_feeHistory', '0x1', 'latest', [50, 50]]],
      explains: gethRefuses(/^invalid reward percentile: #\d+:([\d.]+) >= #\d+:\1$/),
    },
    {
      row: 'A block number or count past 2^63',
      examples: [
        ['eth_getBlockByNumber', '0xffffffffffffffff', false],
        ['eth_feeHistory', 1e20, 'latest', []],
      ],
      explains: gethRefuses(/larger than int64|invalid hex or decimal integer "(0x)?\d{20,}"/),
    },
    {
      row: 'Fees in `createAccessList`',
      examples: [
        ['eth_createAccessList', { to: PROBE }],
        ['eth_createAccessList', { ...call, gasPrice: '0x0' }],
        ['eth_createAccessList', { ...authorized(), gasPrice: priced.gasPrice }],
      ],
      explains: all(
        inMethod(/createAccessList/),
        gethRefuses(/insufficient funds for gas|must be non-zero|both gasPrice and auth|maxFeePerGas \(\w+\) </),
      ),
    },
    {
      row: 'Gas, fees or nonce left out',
      examples: [
        ['eth_signTransaction', call],
        ['eth_fillTransaction', { ...call, maxFeePerGas: '0x3b9ac9ff' }],
      ],
      explains: all(
        inMethod(/(fill|sign|send)Transaction/),
        gethRefuses(/not specified|^missing gasPrice|maxFeePerGas \(\w+\) </),
      ),
    },
    {
      row: 'A tip of zero to be sent',
      examples: [['eth_sendTransaction', { ...dynamic, nonce: '0x99', maxPriorityFeePerGas: '0x0' }]],
      explains: all(inMethod(/sendTransaction/), gethRefuses(/gas price below minimum/)),
    },
    {
      row: 'Typed data',
      examples: [['eth_signTypedData_v4', from, { types: { A: [] }, primaryType: 'A' }]],
      explains: all(inMethod(/signTypedData/), gethRefuses(/does not exist/)),
    },

    {
      row: 'A member given twice',
      examples: [
        [
          'debug_traceCall',
          call,
          'latest',
          { blockOverrides: { number: '0x9' }, BlockOverrides: { time: '0x70000000' } },
        ],
        ['eth_getLogs', { address: 1, Address: PROBE }],
      ],
      explains: either(
        keelsonRefuses(/: is given twice$/),
        all(
          keelsonRefuses(
            /^invalid argument \d: (address|topics|timeout|tracer|tracerConfig|blobVersionedHashes|authorizationList)\b/,
          ),
          hasRepeat,
        ),
      ),
    },
    {
      row: '`data` and `input` that differ',
      examples: [['eth_call', { ...call, data: '0x01', input: '0x02' }]],
      explains: keelsonRefuses(/both "data" and "input"/),
    },
    {
      row: 'Blob hashes with authorizations',
      examples: [['eth_call', { ...authorized(), ...blobs }]],
      explains: keelsonRefuses(/both blobVersionedHashes and authorizationList/),
    },
    {
      row: 'No authorizations to be signed',
      examples: [['eth_signTransaction', { ...dynamic, authorizationList: [] }]],
      explains: all(inMethod(/(fill|sign)Transaction/), keelsonRefuses(/empty auth list/)),
    },
    {
      row: '`blobs` to be signed',
      examples: [['eth_fillTransaction', { ...dynamic, blobs: [`0x${'00'.repeat(131_072)}`] }]],
      explains: keelsonRefuses(/"blobs" is not supported/),
    },
    {
      row: 'Null or `""` for a position',
      examples: [
        ['eth_getStorageAt', PROBE, null],
        ['eth_feeHistory', '', 'latest', []],
        ['eth_feeHistory', 1, 'latest', [null]],
        ['eth_getTransactionByBlockNumberAndIndex', '0x1', ''],
      ],
      explains: either(
        all(inMethod(/getStorageAt|getProof|feeHistory/), keelsonRefuses(/expected a (string|number), got null/)),
        all(inMethod(/feeHistory/), spelt(/\[""/), keelsonRefuses(/argument 0: expected a whole number/)),
        all(inMethod(/AndIndex/), keelsonRefuses(/empty hex string/)),
      ),
    },
    {
      row: 'A number that would be cut',
      examples: [
        ['eth_call', call, 'latest', {}, { number: '0x20000000000001' }],
        ['eth_call', authorized({ yParity: '0x100' })],
      ],
      explains: keelsonRefuses(/number: hex number > 53 bits|yParity: hex number > 8 bits/),
    },
    {
      row: 'A bad value that geth skips',
      examples: [
        ['eth_getLogs', { topics: [[null, 'bad']] }],
        ['debug_traceBlockByNumber', '0x2', { timeout: 'bad' }],
        ['eth_feeHistory', 0, 'latest', [101]],
      ],
      explains: either(
        keelsonRefuses(/topics\[\d\]\[[1-9]\]/),
        all(keelsonRefuses(/argument 1: (timeout|tracer)/), gethTracedNothing),
        all(keelsonRefuses(/percentiles|beyond head/), ({ theirs }) => theirs.result?.gasUsedRatio === null),
      ),
    },
    {
      row: 'Other tracers',
      examples: [['debug_traceCall', call, 'latest', { tracer: '4byteTracer' }]],
      explains: keelsonRefuses(/tracer: expected one of/),
    },
    {
      row: 'Raw data of an unknown block',
      examples: [['debug_getRawBlock', '0x9']],
      explains: all(
        inMethod(/^debug_getRaw/),
        keelsonRefuses(/not found/),
        ({ theirs }) => theirs.result === '0x' || !theirs.result?.length,
      ),
    },

    {
      row: '`type` 0 or 1 to be signed',
      examples: [
        ['eth_fillTransaction', { ...call, type: '0x00' }],
        ['eth_signTransaction', { ...priced, type: 1 }],
      ],
      explains: all(
        inMethod(/Transaction/),
        bothAnswer,
        builds(({ type, gasPrice, maxFeePerGas, maxPriorityFeePerGas }) =>
          gasPrice === undefined ? type < 2 && (maxFeePerGas ?? maxPriorityFeePerGas) === undefined : type === 1,
        ),
      ),
    },
    {
      row: '`gasPrice` with a list',
      examples: [
        ['eth_signTransaction', { ...priced, accessList: [] }],
        simulated({ calls: [{ ...priced, ...blobs }] }),
      ],
      explains: all(
        bothAnswer,
        either(
          all(
            inMethod(/^eth_/),
            builds(
              (tx) => tx.gasPrice !== undefined && !!(tx.accessList ?? tx.blobVersionedHashes ?? tx.authorizationList),
            ),
          ),
          all(
            spelt(/prestateTracer/),
            builds((tx) => tx.gasPrice !== undefined && !!tx.authorizationList),
          ),
        ),
      ),
    },
    {
      row: 'A signed blob transaction',
      examples: [['eth_signTransaction', { ...dynamic, ...blobs }]],
      explains: all(
        inMethod(/signTransaction/),
        equalBut('raw'),
        builds((tx) => !!tx.blobVersionedHashes),
      ),
    },
    {
      row: 'An unsigned legacy transaction',
      examples: [['eth_fillTransaction', priced], simulated({ calls: [priced] }, { returnFullTransactions: true })],
      explains: all(
        inMethod(/fill|simulate/),
        equalBut('chainId'),
        builds((tx) => tx.gasPrice !== undefined),
      ),
    },
    {
      row: 'A simulated blob with no fee cap',
      examples: [simulated({ calls: [{ ...call, ...blobs }] })],
      explains: all(
        inMethod(/simulate/),
        bothAnswer,
        builds((tx) => !!tx.blobVersionedHashes && !tx.maxFeePerBlobGas),
      ),
    },
    {
      row: 'One simulated transaction twice',
      examples: [simulated({ calls: [dynamic, dynamic] })],
      explains: all(inMethod(/simulate/), bothAnswer, ({ ours }) => {
        const hashes = ours.result.flatMap(({ transactions }) => transactions.map((tx) => tx.hash ?? tx))
        return new Set(hashes).size < hashes.length
      }),
    },
    {
      row: 'A moved precompile',
      examples: [
        ['eth_estimateGas', call, 'latest', moved],
        ['eth_createAccessList', call, 'latest', moved],
      ],
      explains: all(
        inMethod(/estimateGas|createAccessList/),
        spelt(new RegExp(SHA256, 'i')),
        either(bothAnswer, gethRefuses(/not a precompile/)),
      ),
    },
    {
      row: '`difficulty` after the merge',
      examples: [simulated({ blockOverrides: { difficulty: '0x1' } })],
      explains: all(inMethod(/simulate/), spelt(/"difficulty"/), ({ ours }) => !ours.error),
    },
    {
      row: '`BLOCKHASH` under a later `number`',
      examples: [['eth_call', call, 'latest', { [PROBE]: { code: headHashCode } }, { number: '0x5' }]],
      explains: all(spelt(new RegExp(headHashCode)), ({ theirs }) => theirs.result === word(0)),
    },
    {
      row: 'A fee history of no blocks',
      examples: [['eth_feeHistory', '0x0', 'latest', []]],
      explains: all(equalBut('gasUsedRatio'), ({ theirs }) => theirs.result.gasUsedRatio === null),
    },
  ]
}
