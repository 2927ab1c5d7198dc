import { cliqueSigner } from '../../consensus/clique/header.ts'
import { type CliqueSnapshot, type CliqueSnapshots, DIFFICULTY_IN_TURN } from '../../consensus/clique/snapshot.ts'
import { type Proposal, tallyOf } from '../../consensus/clique/voting.ts'
import { type ChainReader, KeelsonError, type PluginContext } from '../../plugin/index.ts'
import { decodeBlockHeader } from '../../primitives/block.ts'
import { type Key, keyOf, toHex } from '../../primitives/bytes.ts'
import { decodeHeader, type Header } from '../../primitives/header.ts'
import { readList } from '../../primitives/rlp-decode.ts'
import {
  asAddress,
  asBlockSelector,
  asBoolean,
  asData,
  type BlockSelector,
  optional,
  readParams,
} from '../../rpc/params.ts'

/** As in geth. */
const STATUS_BLOCKS = 64
/** Far more than a network has signers. */
const MAX_PROPOSALS = 1024
const HASH_CHARACTERS = 66

function headerAt(chain: ChainReader, block: BlockSelector = 'latest'): Header {
  const find = (): Header | undefined => {
    if (typeof block !== 'string') return chain.header(typeof block === 'number' ? block : block.hash)
    if (block === 'safe' || block === 'finalized') return chain[block]()
    return block === 'earliest' ? chain.genesis : chain.head()
  }
  const header = find()
  if (!header) throw new KeelsonError('UNKNOWN_BLOCK', 'unknown block')
  return header
}

/** A block's name, or an encoded header or block. */
function asHeaderOrSelector(value: unknown): Header | BlockSelector {
  if (typeof value !== 'string' || value.length <= HASH_CHARACTERS) return asBlockSelector(value)
  const raw = asData(value)
  return readList(raw).nextIsList ? decodeBlockHeader(raw) : decodeHeader(raw)
}

function snapshotJson(snapshot: CliqueSnapshot): object {
  const { number, hash, signers, recents, votes } = snapshot
  return {
    number,
    hash: toHex(hash),
    signers: Object.fromEntries(signers.map((signer) => [toHex(signer), {}])),
    recents: Object.fromEntries(recents.map(({ block, signer }) => [block, toHex(signer)])),
    votes: votes.map(({ signer, block, address, authorize }) => ({
      signer: toHex(signer),
      block,
      address: toHex(address),
      authorize,
    })),
    tally: Object.fromEntries(tallyOf(snapshot).map(({ address, ...count }) => [toHex(address), count])),
  }
}

/** Who sealed the last blocks, and how many of them in turn. */
function statusJson(chain: ChainReader, { number, signers }: CliqueSnapshot): object {
  const numBlocks = Math.min(number, STATUS_BLOCKS)
  const headers = Array.from({ length: numBlocks }, (_, back) => headerAt(chain, number - back))
  const sealerActivity = Object.fromEntries(signers.map((signer) => [toHex(signer), 0]))
  for (const signer of headers.map(cliqueSigner).map(toHex)) sealerActivity[signer] = (sealerActivity[signer] ?? 0) + 1
  const inTurn = headers.filter(({ difficulty }) => difficulty === DIFFICULTY_IN_TURN).length
  return { inturnPercent: numBlocks && (100 * inTurn) / numBlocks, sealerActivity, numBlocks }
}

export function addCliqueMethods(
  { chain, rpc }: PluginContext,
  snapshots: CliqueSnapshots,
  proposals: Map<Key, Proposal>,
): void {
  const snapshotAt = (params: readonly unknown[]): CliqueSnapshot =>
    snapshots.at(headerAt(chain, ...readParams(params, optional(asBlockSelector))), chain)
  for (const suffix of ['', 'AtHash']) {
    rpc.add(`clique_getSnapshot${suffix}`, (params) => snapshotJson(snapshotAt(params)))
    rpc.add(`clique_getSigners${suffix}`, (params) => snapshotAt(params).signers.map(toHex))
  }
  rpc.add('clique_status', () => statusJson(chain, snapshotAt([])))
  rpc.add('clique_getSigner', (params) => {
    const [block] = readParams(params, optional(asHeaderOrSelector))
    return toHex(cliqueSigner(typeof block === 'object' && 'raw' in block ? block : headerAt(chain, block)))
  })

  rpc.add('clique_proposals', () =>
    Object.fromEntries([...proposals.values()].map(({ address, authorize }) => [toHex(address), authorize])),
  )
  rpc.add('clique_propose', (params) => {
    const [address, authorize] = readParams(params, asAddress, asBoolean)
    if (proposals.size >= MAX_PROPOSALS && !proposals.has(keyOf(address))) {
      throw new KeelsonError('TOO_MANY_PROPOSALS', `there are ${MAX_PROPOSALS} proposals already: discard some`)
    }
    proposals.set(keyOf(address), { address, authorize })
  })
  rpc.add('clique_discard', (params) => void proposals.delete(keyOf(...readParams(params, asAddress))))
}
