// A data directory written directly. Its history could never be executed, but a snap sync does not try to: making a
// million accounts by transactions would take far longer than the measurement.
import { freshGenesis } from '../../src/builder/fresh-genesis.ts'
import { transactionsRoot } from '../../src/chain/body.ts'
import { type Chain, openChain } from '../../src/chain/open.ts'
import { receiptRoots } from '../../src/chain/outcome.ts'
import type { HistoryBlock } from '../../src/chain/types.ts'
import { dataPaths } from '../../src/node/datadir.ts'
import { EMPTY_ACCOUNT, encodeSlimAccount } from '../../src/primitives/account.ts'
import { type Block, createBlock, encodeBody } from '../../src/primitives/block.ts'
import { type Bytes, type Hash, keyOf } from '../../src/primitives/bytes.ts'
import { nextBaseFee } from '../../src/primitives/fees.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { keccak256 } from '../../src/primitives/keccak.ts'
import { encodeSlimReceipts } from '../../src/primitives/receipt.ts'
import { encoded, encodeRlp, type RlpValue } from '../../src/primitives/rlp-encode.ts'
import { generatePrivateKey } from '../../src/primitives/secp256k1.ts'
import { BLANK_TRANSACTION } from '../../src/primitives/transaction.ts'
import { signTransaction } from '../../src/primitives/transaction-codec.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'

export const GENESIS = freshGenesis({
  chainId: 1337n,
  engine: { kind: 'beacon' },
  fork: 'paris',
  alloc: [],
  timestamp: 0n,
})

/** They are executed, being after the pivot, so they are empty. */
const LAST_BLOCKS = 70
const BLOCKS_PER_WRITE = 2000
const TRANSFER_GAS = 21_000n
/** Each is one write, of the accounts whose keys start with one byte. */
const BUCKETS = 256
/** Half of the slots are in these contracts, and the other half are in small ones. */
const LARGE_CONTRACTS = 4
const SMALL_CONTRACT_SLOTS = 10
const DISTINCT_CODES = 200
const CODE_BYTES = 2000

const random = seededRandom('forged chain')

function randomKeys(count: number): Bytes[] {
  const bytes = random.bytes(32 * count)
  return Array.from({ length: count }, (_, index) => bytes.subarray(32 * index, 32 * index + 32))
}

/** About `size` accounts, and as many slots. */
async function writeState({ downloads }: Chain, size: number): Promise<Hash> {
  const codes = Array.from({ length: DISTINCT_CODES }, () => random.bytes(CODE_BYTES))
  const codeHashes = codes.map((code) => keccak256(code))
  let { root } = await downloads.importState({ codes })
  for (let bucket = 0; bucket < BUCKETS; bucket++) {
    const ranges: { owner: string; leaves: Bytes }[] = []
    const accounts = randomKeys(Math.ceil(size / BUCKETS)).map((key, index): RlpValue => {
      key[0] = bucket
      const isLarge = index === 1 && bucket % (BUCKETS / LARGE_CONTRACTS) === 0
      const isSmall = index % (2 * SMALL_CONTRACT_SLOTS) === 0
      if (!isLarge && !isSmall) return [key, encoded(encodeSlimAccount({ ...EMPTY_ACCOUNT, balance: 10n ** 18n }))]
      const slots = randomKeys(isLarge ? Math.ceil(size / 2 / LARGE_CONTRACTS) : SMALL_CONTRACT_SLOTS)
      ranges.push({ owner: keyOf(key), leaves: encodeRlp(slots.map((slot, value) => [slot, encodeRlp(value + 1)])) })
      const codeHash = codeHashes[(bucket + index) % DISTINCT_CODES] as Hash
      // Any root but the empty one will do: the stored account gets that of its slots.
      return [key, encoded(encodeSlimAccount({ nonce: 1n, balance: 0n, storageRoot: key, codeHash }))]
    })
    root = (await downloads.importState({ ranges: [...ranges, { owner: '', leaves: encodeRlp(accounts) }] })).root
  }
  return root
}

/** Each has one transfer and its receipt, but for the last few. */
async function writeBlocks({ reader, downloads }: Chain, count: number, stateRoot: Hash): Promise<Block> {
  const key = generatePrivateKey(random)
  const batch: HistoryBlock[] = []
  let block = reader.block(0) as Block
  for (let number = 1; number <= count + LAST_BLOCKS; number++) {
    const parent = block.header
    const transfer = { ...BLANK_TRANSACTION, chainId: 1337n, nonce: BigInt(number), gasLimit: TRANSFER_GAS }
    const transactions = number <= count ? [signTransaction({ ...transfer, to: random.bytes(20) }, key)] : []
    const receipts = transactions.map(({ type }) => ({
      type,
      outcome: true,
      cumulativeGasUsed: TRANSFER_GAS,
      logs: [],
    }))
    const header = createHeader({
      ...parent,
      ...receiptRoots(receipts),
      number,
      stateRoot,
      parentHash: parent.hash,
      timestamp: parent.timestamp + 12n,
      difficulty: 0n,
      gasUsed: TRANSFER_GAS * BigInt(transactions.length),
      baseFeePerGas: nextBaseFee(reader.config, parent),
      transactionsRoot: transactionsRoot(transactions),
    })
    block = createBlock(header, { transactions, uncles: [] })
    batch.push({ header: header.raw, data: { body: encodeBody(block), receipts: encodeSlimReceipts(receipts) } })
    if (batch.length < BLOCKS_PER_WRITE && number < count + LAST_BLOCKS) continue
    const { refusal } = await downloads.importHistory(batch.splice(0))
    if (refusal) throw new Error(refusal.message)
  }
  return block
}

/** Gives the head block. */
export async function forgeChain(datadir: string, { stateSize = 0, blocks = 0 }): Promise<Block> {
  const options = { path: dataPaths(datadir).chain, genesis: GENESIS, threads: false }
  const chain = await openChain(options, simulatedEnvironment())
  try {
    const head = await writeBlocks(chain, blocks, await writeState(chain, Math.max(stateSize, 1)))
    await chain.downloads.adoptState(head.header.hash)
    return head
  } finally {
    await chain.close()
  }
}
