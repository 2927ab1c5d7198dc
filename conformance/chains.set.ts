// Whole chains from other clients, imported from their files and exported again.
import { deepEqual } from 'node:assert/strict'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { verifyBodyMatches } from '../src/chain/body.ts'
import { readBlockFile } from '../src/chain/files/read.ts'
import { writeBlockFile } from '../src/chain/files/write.ts'
import { type Chain, openChain } from '../src/chain/open.ts'
import { createCliqueSnapshots } from '../src/consensus/clique/snapshot.ts'
import { createBlock, decodeBlock, decodeBlockHeader } from '../src/primitives/block.ts'
import { type Bytes, fromBigInt, toBigInt, toHex } from '../src/primitives/bytes.ts'
import type { Genesis } from '../src/primitives/genesis.ts'
import { readGenesisFile } from '../src/primitives/genesis-file.ts'
import { parseGenesis } from '../src/primitives/genesis-json.ts'
import { createHeader } from '../src/primitives/header.ts'
import { loadPreset, type PresetName } from '../src/primitives/presets.ts'
import { systemClock } from '../src/runtime/clock.ts'
import { expectDefined } from '../src/runtime/errors.ts'
import { simulatedEnvironment } from '../src/testing/environment.ts'
import { type Case, type ConformanceSet, dataPath } from './set.ts'
import { readJson } from './support/files.ts'
import { expectSame } from './support/fixtures.ts'

interface Head {
  readonly number: number
  /** Where the data records none, the last block of the file is the head. */
  readonly hash?: string
  readonly totalDifficulty?: string
  readonly signers?: readonly string[]
}

interface RecordedChain {
  readonly genesis: () => Genesis | Promise<Genesis>
  readonly head: () => Head
  readonly fakePow?: boolean
}

const BATCH_BLOCKS = 256

const genesisIn = (folder: string) => (): Genesis => readGenesisFile(dataPath(folder, 'genesis.json'))
const preset = (name: PresetName) => async (): Promise<Genesis> => (await loadPreset(name)).genesis

const sealedByGeth = (folder: string): RecordedChain => ({
  genesis: genesisIn(folder),
  head: () => readJson(`${folder}/head.json`),
})

function chosenByEngine(folder: string, number: number): RecordedChain {
  const choice = (): { params: [{ headBlockHash: string }] } => readJson(`${folder}/headfcu.json`)
  return { genesis: genesisIn(folder), head: () => ({ number, hash: choice().params[0].headBlockHash }) }
}

const MAINNET: RecordedChain = {
  genesis: preset('mainnet'),
  head: () => ({ number: 8191, hash: '0xa6860fefa339c963e1bb622526cc8dd4344eedd2a9b969e74de5cccc445fbed4' }),
}
const SEPOLIA: RecordedChain = {
  genesis: preset('sepolia'),
  head: () => ({ number: 8191, hash: '0x8e3e7dc9ef199c05683417b4aa572f0b7a8bcfafca7edb6045baabc01aa4fb0c' }),
}

function goerliGenesis(): Genesis {
  const forks = ['homestead', 'eip150', 'eip155', 'eip158', 'byzantium', 'constantinople']
  const config = { chainId: 5, clique: { period: 15 }, ...Object.fromEntries(forks.map((fork) => [`${fork}Block`, 0])) }
  return parseGenesis({ ...readJson<object>('chains/public/goerli/genesis.json'), config })
}

const MAINNET_RLP = 'chains/public/mainnet/blocks-0-8191.rlp.gz'
const SEPOLIA_RLP = 'chains/public/sepolia/blocks-0-8191.rlp.gz'

/** By block file, slowest first. */
const CHAINS: Record<string, RecordedChain> = {
  'chains/clique-busy/chain.rlp.gz': sealedByGeth('chains/clique-busy'),
  [MAINNET_RLP]: MAINNET,
  'chains/public/mainnet/mainnet-00000-5ec1ffb8.era1': MAINNET,
  [SEPOLIA_RLP]: SEPOLIA,
  'chains/public/sepolia/sepolia-00000-643a00f7.era1': SEPOLIA,
  'chains/merged/chain.rlp': chosenByEngine('chains/merged', 600),
  'rpc/chain.rlp': { ...chosenByEngine('rpc', 54), fakePow: true },
  'chains/clique-votes/chain.rlp.gz': sealedByGeth('chains/clique-votes'),
  'chains/public/besu-clique/blocks.rlp': {
    genesis: genesisIn('chains/public/besu-clique'),
    head: () => ({ number: 4 }),
  },
  'chains/public/goerli/blocks-1-7.rlp': { genesis: goerliGenesis, head: () => ({ number: 7 }) },
}

async function blocksIn(path: string): Promise<Bytes[]> {
  const blocks: Bytes[] = []
  for await (const { raw } of readBlockFile(path)) blocks.push(raw)
  return blocks
}

async function withChain(recorded: RecordedChain, use: (chain: Chain, folder: string) => Promise<void>): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'keelson-'))
  try {
    const options = { path: join(folder, 'chain'), genesis: await recorded.genesis(), fakePow: recorded.fakePow }
    const chain = await openChain({ ...options, threads: false }, { ...simulatedEnvironment(), clock: systemClock })
    await use(chain, folder).finally(() => chain.close())
  } finally {
    rmSync(folder, { recursive: true })
  }
}

function checkHead({ reader }: Chain, expected: Head, lastBlock: Bytes): void {
  const head = reader.head()
  expectSame("the head's number", head.number, expected.number)
  expectSame("the head's hash", head.hash, expected.hash ?? decodeBlockHeader(lastBlock).hash)
  if (expected.totalDifficulty) {
    expectSame('the total difficulty', reader.totalDifficulty(head.hash), BigInt(expected.totalDifficulty))
  }
  const { engine } = reader.config
  if (expected.signers && engine.kind === 'clique') {
    deepEqual(createCliqueSnapshots(engine).at(head, reader).signers.map(toHex), expected.signers)
  }
}

async function checkExport({ reader }: Chain, blocks: readonly Bytes[], path: string): Promise<void> {
  const first = decodeBlockHeader(expectDefined(blocks[0], 'a block')).number
  await writeBlockFile(
    path,
    blocks.map((_, i) => expectDefined(reader.rawBlock(first + i), 'a stored block')),
  )
  expectSame('the exported file', readFileSync(path), Buffer.concat(blocks))
}

function importCase(file: string, recorded: RecordedChain): Case {
  const check = async (chain: Chain, folder: string): Promise<void> => {
    const blocks = await blocksIn(dataPath(file))
    for (let at = 0; at < blocks.length; at += BATCH_BLOCKS) {
      const { refusal } = await chain.writer.importBlocks(blocks.slice(at, at + BATCH_BLOCKS))
      if (refusal) throw new Error(refusal.message)
    }
    checkHead(chain, recorded.head(), expectDefined(blocks.at(-1), 'a block'))
    await checkExport(chain, blocks, join(folder, 'export.rlp'))
  }
  return { name: file, run: () => withChain(recorded, check) }
}

function flippedNonceCase(file: string, recorded: RecordedChain): Case {
  const check = async ({ reader, writer }: Chain): Promise<void> => {
    const blocks = await blocksIn(dataPath(file))
    const block = decodeBlock(expectDefined(blocks[5], 'block 5'))
    for (let bit = 0n; bit < 64n; bit++) {
      const nonce = fromBigInt(toBigInt(block.header.nonce) ^ (1n << bit), 8)
      const forged = createBlock(createHeader({ ...block.header, nonce }), block)
      const { refusal } = await writer.importBlocks([...blocks.slice(1, 5), forged.raw])
      deepEqual([refusal?.code, refusal?.block?.number, reader.head().number], ['BAD_SEAL', 5, 4])
    }
  }
  return { name: `${file} with one bit of a nonce changed`, run: () => withChain(recorded, check) }
}

const laterEra: Case = {
  name: 'chains/public/sepolia/sepolia-00021-b8814b14.era1',
  async run() {
    const blocks = (await blocksIn(dataPath(laterEra.name))).map(decodeBlock)
    for (const block of blocks) verifyBodyMatches(block.header, block)
    deepEqual([blocks[0]?.header.number, blocks.at(-1)?.header.number], [172_032, 180_223])
  },
}

export default [
  {
    name: 'chains/import',
    parts: () => Object.keys(CHAINS),
    cases: (file) => [importCase(file, expectDefined(CHAINS[file], 'the chain'))],
  },
  {
    name: 'chains/bad-seals',
    cases: () => [flippedNonceCase(MAINNET_RLP, MAINNET), flippedNonceCase(SEPOLIA_RLP, SEPOLIA)],
  },
  { name: 'chains/era1-bodies', cases: () => [laterEra] },
] satisfies ConformanceSet[]
