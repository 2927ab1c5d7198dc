import { fileURLToPath } from 'node:url'
import { type Chain, openChain } from '../../src/chain/open.ts'
import type { Refusal } from '../../src/chain/types.ts'
import { fromHex, toHex } from '../../src/primitives/bytes.ts'
import type { Genesis } from '../../src/primitives/genesis.ts'
import type { StateReader } from '../../src/primitives/world-state.ts'
import { MiB } from '../../src/runtime/units.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { accountsOf, configOf, expectSame, type FixtureAccounts, type FixtureConfig } from './fixtures.ts'

interface FixtureBlock {
  readonly rlp: string
  /** Only valid blocks have one. */
  readonly blockHeader?: object
  readonly expectException?: string
}

export interface BlockchainFixture {
  readonly network: string
  readonly config?: FixtureConfig
  readonly sealEngine?: string
  readonly genesisBlockHeader: Record<string, string>
  readonly pre: FixtureAccounts
  readonly blocks: readonly FixtureBlock[]
  readonly lastblockhash: string
  readonly postState?: FixtureAccounts
  readonly postStateHash?: string
}

/** Beside the compiled tests, so that a light cache is built once and not for each test. */
const ETHASH_CACHE_DIR = fileURLToPath(new URL('../../ethash', import.meta.url))

/** Fixed, because the default asks the system for its memory limit each time. */
const CACHE_BYTES = 256 * MiB

export function genesisOf({ network, config, genesisBlockHeader: fields, pre }: BlockchainFixture): Genesis {
  const bytes = (name: string) => fromHex(fields[name] as string)
  const quantity = (name: string) => BigInt(fields[name] as string)
  const optional = <T>(name: string, read: (name: string) => T) => (name in fields ? read(name) : undefined)
  const header = {
    parentHash: bytes('parentHash'),
    unclesHash: bytes('uncleHash'),
    coinbase: bytes('coinbase'),
    transactionsRoot: bytes('transactionsTrie'),
    receiptsRoot: bytes('receiptTrie'),
    logsBloom: bytes('bloom'),
    difficulty: quantity('difficulty'),
    number: Number(quantity('number')),
    gasLimit: quantity('gasLimit'),
    gasUsed: quantity('gasUsed'),
    timestamp: quantity('timestamp'),
    extraData: bytes('extraData'),
    mixHash: bytes('mixHash'),
    nonce: bytes('nonce'),
    baseFeePerGas: optional('baseFeePerGas', quantity),
    withdrawalsRoot: optional('withdrawalsRoot', bytes),
    blobGasUsed: optional('blobGasUsed', quantity),
    excessBlobGas: optional('excessBlobGas', quantity),
    parentBeaconBlockRoot: optional('parentBeaconBlockRoot', bytes),
    requestsHash: optional('requestsHash', bytes),
  }
  return { config: configOf(network, config), header, alloc: accountsOf(pre) }
}

/**
 * A block with a bad transaction has wrong roots as well. If only those stopped it, the transaction was accepted, and
 * a block with matching roots would have got through.
 */
function checkRefusal({ expectException = '' }: FixtureBlock, refusal: Refusal): void {
  const blamesTransaction = expectException.split('|').every((name) => /^(TransactionException\.|TR_)/.test(name))
  if (blamesTransaction && refusal.check === 'execution' && refusal.code.endsWith('_MISMATCH')) {
    throw new Error(`expected ${expectException}, but every transaction ran: ${refusal.message}`)
  }
}

async function importBlock(chain: Chain, block: FixtureBlock, index: number): Promise<void> {
  // A few invalid blocks are not even hex, and reading what there is of them leaves bytes to refuse.
  const raw = Buffer.from(block.rlp.replace(/^0x/, ''), 'hex')
  const { refusal } = await chain.writer.importBlocks([raw])
  if (block.blockHeader) {
    if (refusal) throw new Error(`valid block ${index} was refused: ${refusal.message}`)
  } else if (refusal) checkRefusal(block, refusal)
  else throw new Error(`invalid block ${index} was accepted (${block.expectException ?? 'no reason is given'})`)
}

/** The head's hash already covers the state root. This checks that the flat state, which reads use, agrees with it. */
function checkAccounts(state: StateReader, accounts: FixtureAccounts): void {
  for (const { address, balance, nonce, code, storage } of accountsOf(accounts)) {
    const name = toHex(address)
    const account = state.account(address)
    if (!account) throw new Error(`account ${name} is missing`)
    expectSame(`the balance of ${name}`, account.balance, balance)
    expectSame(`the nonce of ${name}`, account.nonce, nonce)
    expectSame(`the code of ${name}`, state.code(account.codeHash), code)
    for (const { slot, value } of storage) expectSame(`a slot of ${name}`, state.storage(address, slot), value)
  }
}

export async function runBlockchainTest(fixture: BlockchainFixture): Promise<void> {
  const options = {
    genesis: genesisOf(fixture),
    fakePow: fixture.sealEngine === 'NoProof',
    ethashCacheDir: ETHASH_CACHE_DIR,
    cacheBytes: CACHE_BYTES,
  }
  const chain = await openChain(options, simulatedEnvironment())
  try {
    expectSame('the genesis hash', chain.reader.genesis.hash, fixture.genesisBlockHeader.hash as string)
    for (const [index, block] of fixture.blocks.entries()) await importBlock(chain, block, index)
    const head = chain.reader.head()
    expectSame('the head', head.hash, fixture.lastblockhash)
    if (fixture.postStateHash) expectSame('the state root', head.stateRoot, fixture.postStateHash)
    if (fixture.postState) checkAccounts(chain.reader.state(head.number), fixture.postState)
  } finally {
    await chain.close()
  }
}
