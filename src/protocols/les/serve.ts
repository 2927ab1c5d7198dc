// Reads a client's requests, and works out the answers.
import { defineJob, type JobRunner } from '../../chain/jobs.ts'
import type { ChainReader } from '../../chain/types.ts'
import { type Bytes, EMPTY_BYTES, type Hash, keyOf } from '../../primitives/bytes.ts'
import { EMPTY_TRIE_ROOT, keccak256 } from '../../primitives/keccak.ts'
import { DecodeError, type RlpReader } from '../../primitives/rlp-decode.ts'
import { encoded, type RlpValue } from '../../primitives/rlp-encode.ts'
import { readEnvelope } from '../../primitives/transaction-codec.ts'
import { lazy } from '../../runtime/lazy.ts'
import { type StateSource, trieOf } from '../../state/source.ts'
import { lookUp } from '../../trie/lookup.ts'
import type { TransactionPool } from '../../txpool/types.ts'
import { readHeaderQuery } from '../eth/messages.ts'
import { serveBodies, serveHeaders, serveReceipts } from '../eth/serve.ts'
import type { HelperTries } from './helper-tries.ts'
import {
  type CodeQuery,
  canonicalHashKey,
  HelperExtra,
  type HelperQuery,
  HelperTrie,
  type ProofQuery,
  readCodeQuery,
  readHelperQuery,
  readProofQuery,
  TransactionState,
  type TransactionStatus,
  transactionStatusItems,
} from './messages.ts'
import { LesCode, REQUEST_LIMITS, V1_TRIES_A_SECTION } from './versions.ts'

export interface ServedParts {
  readonly chain: ChainReader
  readonly jobs: JobRunner
  readonly tries: HelperTries
  readonly pool: Pick<TransactionPool, 'addRemote' | 'get' | 'nextNonce'>
}

export interface Answer<Reply = RlpValue> {
  readonly reply: Reply
  /** For one from another thread: the work alone, without the wait for that thread to start or be free. */
  readonly workMs?: number | undefined
}

export interface ClientRequest {
  /** What it is charged for. */
  readonly items: number
  answer(): Answer | Promise<Answer>
}

/** Unmeasured: several times what it takes to check a transaction's signature and admit it. */
const RELAY_WORK_MS = 1

function timed<Reply>(work: () => Reply): Answer<Reply> {
  const startMs = performance.now()
  return { reply: work(), workMs: performance.now() - startMs }
}

/** Most requests name one block many times. */
function statesOf(chain: ChainReader): (block: Hash) => StateSource | undefined {
  let last: { block: Hash; state: () => StateSource | undefined } | undefined
  return (block) => {
    if (!last?.block.equals(block)) last = { block, state: lazy(() => chain.stateSource(block)) }
    return last.state()
  }
}

/** A job, as is the next, because the first request for an older state undoes up to 128 blocks. */
export const proveKeys = defineJob(import.meta.url, 'proveKeys', (queries: readonly ProofQuery[], { chain }) => {
  const stateAt = statesOf(chain)
  function prove({ block, owner, key, fromLevel }: ProofQuery): Bytes[] {
    const state = stateAt(block)
    if (!state) return []
    const root = owner ? state.account(owner)?.storageRoot : chain.header(block)?.stateRoot
    return lookUp(trieOf(state, owner), root ?? EMPTY_TRIE_ROOT, key).proof.slice(fromLevel)
  }
  return timed(() => queries.map(prove))
})

/** Code is matched by position, so what is missing is left empty. */
export const findCode = defineJob(import.meta.url, 'findCode', (queries: readonly CodeQuery[], { chain }) => {
  const stateAt = statesOf(chain)
  function codeOf({ block, owner }: CodeQuery): Bytes {
    const account = owner ? stateAt(block)?.account(owner) : undefined
    return (account && chain.code(account.codeHash)) ?? EMPTY_BYTES
  }
  return timed(() => queries.map(codeOf))
})

/** Each node once: geth refuses a proof with any to spare. */
const proofSet = (proofs: readonly (readonly Bytes[])[]): RlpValue =>
  [...new Map(proofs.flat().map((node) => [keyOf(node), node])).values()].map(encoded)

function helperProofs({ chain, tries }: ServedParts, queries: readonly HelperQuery[]): RlpValue {
  const proofs: Bytes[][] = []
  const extras: Bytes[] = []
  for (const query of queries) {
    const found = tries.prove(query)
    if (query.extra === HelperExtra.root) extras.push(found?.root ?? EMPTY_BYTES)
    else proofs.push(found?.proof ?? [])
    if (query.extra > HelperExtra.root) {
      const hasHeader = found && query.trie === HelperTrie.canonicalHashes
      extras.push((hasHeader ? chain.rawHeader(Number.parseInt(query.key, 16)) : undefined) ?? EMPTY_BYTES)
    }
  }
  return [proofSet(proofs), extras]
}

interface HeaderProofQuery {
  readonly trieNumber: number
  readonly number: number
  readonly fromLevel: number
}

const readHeaderProofQuery = (reader: RlpReader): HeaderProofQuery =>
  reader.record((fields) => ({ trieNumber: fields.number(), number: fields.number(), fromLevel: fields.number() }))

/** Only the tries that end a whole section are kept, and clients ask for no others. */
function headerProofs({ chain, tries }: ServedParts, queries: readonly HeaderProofQuery[]): RlpValue {
  return queries.flatMap(({ trieNumber, number, fromLevel }) => {
    const section = trieNumber / V1_TRIES_A_SECTION - 1
    const key = canonicalHashKey(number)
    const found = tries.prove({ trie: HelperTrie.canonicalHashes, section, key, fromLevel, extra: HelperExtra.header })
    const header = chain.rawHeader(number)
    return found && header ? [[encoded(header), found.proof.map(encoded)]] : []
  })
}

function statusOf({ chain, pool }: ServedParts, hash: Hash): TransactionStatus {
  const found = chain.findTransaction(hash)
  const block = found && chain.canonicalHash(found.number)
  if (found && block) return { state: TransactionState.included, place: { ...found, hash: block } }
  const pooled = pool.get(hash)
  if (!pooled) return { state: TransactionState.unknown }
  return { state: TransactionState[pooled.tx.nonce < pool.nextNonce(pooled.sender) ? 'pending' : 'queued'] }
}

async function relay(parts: ServedParts, transactions: readonly Bytes[]): Promise<Answer> {
  const verdicts = await parts.pool.addRemote(transactions)
  const reply = transactions.map((raw, index) => {
    const status = statusOf(parts, keccak256(raw))
    const verdict = verdicts[index]
    const isRefused = status.state === TransactionState.unknown && verdict?.kind !== 'known'
    return transactionStatusItems({ ...status, error: isRefused ? verdict?.reason?.message : undefined })
  })
  return { reply, workMs: RELAY_WORK_MS * transactions.length }
}

/** Throws a `DecodeError` for what is no request, or is over its limit. */
export function readRequest(parts: ServedParts, code: number, reader: RlpReader): ClientRequest {
  const { chain, jobs } = parts
  const limit = REQUEST_LIMITS.get(code) ?? 0
  function delegated<T>(read: (items: RlpReader) => T, answer: (items: T[]) => Answer | Promise<Answer>) {
    const items = reader.listOf(read, limit)
    return { items: items.length, answer: () => answer(items) }
  }
  const listed = <T>(read: (items: RlpReader) => T, replyTo: (items: T[]) => RlpValue) =>
    delegated(read, (items) => ({ reply: replyTo(items) }))
  const proofs = (shape: (found: Bytes[][]) => RlpValue) =>
    delegated(readProofQuery, async (queries) => {
      const { reply, workMs } = await jobs.run(proveKeys, queries)
      return { reply: shape(reply), workMs }
    })
  const readHash = (items: RlpReader): Hash => items.hash()

  switch (code) {
    case LesCode.getHeaders: {
      const query = readHeaderQuery(reader)
      if (query.limit > limit) throw new DecodeError(`more than ${limit} headers were asked for`)
      return { items: query.limit, answer: () => ({ reply: serveHeaders(chain, query).map(encoded) }) }
    }
    case LesCode.getBodies:
      return listed(readHash, (hashes) => serveBodies(chain, hashes).map(encoded))
    case LesCode.getReceipts:
      return listed(readHash, (hashes) => serveReceipts(chain, { slimReceipts: false }, hashes).map(encoded))
    case LesCode.getCode:
      return delegated(readCodeQuery, (queries) => jobs.run(findCode, queries))
    case LesCode.getProofsV1:
      return proofs((found) => found.map((proof) => proof.map(encoded)))
    case LesCode.getProofs:
      return proofs(proofSet)
    case LesCode.getHeaderProofs:
      return listed(readHeaderProofQuery, (queries) => headerProofs(parts, queries))
    case LesCode.getHelperProofs:
      return listed(readHelperQuery, (queries) => helperProofs(parts, queries))
    case LesCode.sendTransactionsV1:
    case LesCode.sendTransactions:
      return delegated(readEnvelope, (transactions) => relay(parts, transactions))
    case LesCode.getTransactionStatus:
      return listed(readHash, (hashes) => hashes.map((hash) => transactionStatusItems(statusOf(parts, hash))))
    default:
      throw new DecodeError(`message ${code} is not a request`)
  }
}
