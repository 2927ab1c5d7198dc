import type { AccountProof, BlockRef, ChainReader } from '../../chain/types.ts'
import type { Address, Bytes, Hash } from '../../primitives/bytes.ts'
import type { BlockId, Header } from '../../primitives/header.ts'
import type { Receipt } from '../../primitives/receipt.ts'
import type { Environment } from '../../runtime/environment.ts'
import type { Subscribable } from '../../runtime/feed.ts'
import type { TaskGroup } from '../../runtime/tasks.ts'
import type { Sync } from '../../sync/types.ts'
import type { PoolView } from '../../txpool/types.ts'
import type { InputOf, Operation, OutputOf } from '../calls/operations.ts'
import type { AccountAnswer, AccountQuery } from '../calls/read.ts'
import type { BlockWithSenders } from '../json/block.ts'
import type { ExecutedBlock } from '../json/receipt.ts'
import type { RpcCall, RpcRegistry } from '../types.ts'
import type { LogQuery } from './log-filter.ts'

export type Eventually<T> = T | Promise<T>

/** The state after a stored block, and perhaps after a pending block on top of that. */
export interface StatePoint {
  readonly hash: Hash
  readonly pending?: { readonly rawBlock: Bytes; readonly senders: readonly Address[] } | undefined
}

/** How far back one kind of data goes. Without `keptBlocks`, none of it is ever deleted. */
export interface Retention {
  readonly oldestBlock: number
  readonly keptBlocks?: number | undefined
}

/** Where the methods get the chain from. A full node reads its database; nothing here needs the data to be at hand. */
export interface ChainSource
  extends Pick<ChainReader, 'config' | 'genesis' | 'head' | 'safe' | 'finalized' | 'oldestBlock'> {
  /** Tells when the head has moved. */
  readonly updates: Subscribable<unknown>
  /** The block that a sync took the head to from the genesis, or 0. */
  pivot(): number
  header(ref: BlockRef): Eventually<Header | undefined>
  isCanonical(block: BlockId): Eventually<boolean>
  totalDifficulty(hash: Hash): Eventually<bigint | undefined>
  block(header: Header): Eventually<BlockWithSenders | undefined>
  receipts(header: Header): Eventually<readonly Receipt[] | undefined>
  findTransaction(hash: Hash): Eventually<{ readonly number: number; readonly index: number } | undefined>
  /** In blocks. Undefined unless the transaction index is being built. */
  indexProgress(): { readonly finished: number; readonly remaining: number } | undefined
  readAccount(at: StatePoint, query: AccountQuery): Eventually<AccountAnswer>
  prove(hash: Hash, address: Address, slots: readonly Hash[], call?: RpcCall): Eventually<AccountProof>
  /** The JSON text of the list of matching logs. Work that names its `call` takes turns with other callers', and ends with it. */
  logs(query: LogQuery, call?: RpcCall): Promise<string>
  /** For each block, what `tipPercentiles` gives. */
  tips(hashes: readonly Hash[], percentiles: readonly number[], call?: RpcCall): Promise<bigint[][]>
  run<Name extends Operation>(
    name: Name,
    at: StatePoint,
    input: InputOf<Name>,
    timeoutMs?: number,
    call?: RpcCall,
  ): Promise<OutputOf<Name>>
  retention(): Readonly<Record<'blocks' | 'transactions' | 'state' | 'proofs', Retention>>
}

export interface LogLimits {
  readonly maxBlocks: number
  readonly maxLogs: number
}

/** All that the `eth`, `debug` and `txpool` families are built on. */
export interface Backend {
  readonly rpc: RpcRegistry
  readonly env: Environment
  readonly tasks: Pick<TaskGroup, 'spawn' | 'every'>
  readonly source: ChainSource
  readonly sync: Pick<Sync, 'progress' | 'events'>
  readonly logLimits: LogLimits
  /** Undefined on a node that has none, as is the next. */
  pool(): PoolView | undefined
  pendingBlock(): Promise<ExecutedBlock | undefined>
}
