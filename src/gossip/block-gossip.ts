import type { JobRunner } from '../chain/jobs.ts'
import { Setbacks } from '../chain/setbacks.ts'
import type { ChainReader, ChainWriter, Refusal } from '../chain/types.ts'
import { bodyOfBlock, decodeBlockHeader } from '../primitives/block.ts'
import { type Bytes, type Hash, toHex } from '../primitives/bytes.ts'
import { type BlockId, type Header, isProofOfStake } from '../primitives/header.ts'
import { hashBodies, promisedRoots } from '../protocols/eth/body-roots.ts'
import type { Eth, EthPeer, NewBlock } from '../protocols/eth/types.ts'
import { sleepUntil } from '../runtime/clock.ts'
import type { Environment } from '../runtime/environment.ts'
import { expectDefined, messageOf } from '../runtime/errors.ts'
import { Feed, type Unsubscribe } from '../runtime/feed.ts'
import { TaskGroup } from '../runtime/tasks.ts'
import { SECOND_MS } from '../runtime/units.ts'
import type { BlockArrival } from './arrival.ts'
import { BlockFetcher, MAX_ANNOUNCED_BLOCKS } from './block-fetcher.ts'
import { BlockQueue, type QueuedBlock } from './block-queue.ts'
import { BlockRelay } from './block-relay.ts'
import { GossipMeters, SAMPLE_PERIOD_MS, type TableSizes } from './meters.ts'
import { RecentHashes } from './recent-hashes.ts'

/** An older block cannot even be an uncle. */
const MAX_BLOCKS_BEHIND = 7
/** Past this, the downloader is quicker than fetching blocks one by one. */
const MAX_BLOCKS_AHEAD = 32
/** A block that is this little ahead of our clock waits for its time. */
const MAX_FUTURE_MS = 30 * SECOND_MS
/** The thread that checks headers reads the clock for itself. */
const CLOCK_MARGIN_MS = 5
const MAX_REJECTED_BLOCKS = 1024

export interface BlockGossipOptions {
  readonly eth: Pick<Eth, 'peers' | 'joined' | 'left' | 'handle' | 'isMerged'>
  readonly chain: Pick<ChainReader, 'head' | 'historyHead' | 'header' | 'totalDifficulty'>
  readonly writer: Pick<ChainWriter, 'checkHeader' | 'importBlocks' | 'imports'>
  readonly jobs: JobRunner
  /** Without the fetcher, peers' blocks are neither imported nor relayed: each new one starts the downloader. */
  readonly fetcher: boolean
  startDownloader(peer: EthPeer): void
}

/** Imports and relays the blocks that peers push and announce, until the merge. */
export class BlockGossip {
  /** Each new block, once its header and seal have been checked. */
  readonly arrivals = new Feed<BlockArrival>()
  readonly setbacks: Setbacks
  private readonly options: BlockGossipOptions
  private readonly env: Environment
  private readonly meters: GossipMeters
  private readonly tasks: TaskGroup
  private readonly relay: BlockRelay
  private readonly fetcher: BlockFetcher
  private readonly queue: BlockQueue
  /** Sealed blocks that failed in execution. Every peer may relay one, and it is run only once. */
  private readonly rejected: RecentHashes
  private readonly subscriptions: Unsubscribe[]

  constructor(options: BlockGossipOptions, env: Environment) {
    const { eth, writer } = options
    this.options = options
    this.env = env
    this.setbacks = new Setbacks(options.chain, env.clock)
    this.meters = new GossipMeters(env.metrics, 'block')
    this.tasks = new TaskGroup(env.clock, (task, error) =>
      env.log.error('Block gossip failed', { task, error: messageOf(error) }),
    )
    this.relay = new BlockRelay(this.meters, env.random)
    this.queue = new BlockQueue(this.meters, env.clock)
    this.rejected = new RecentHashes(MAX_REJECTED_BLOCKS, env.random)
    const deliver = (peer: EthPeer, header: Header, raw: Bytes): Promise<boolean> => {
      this.meters.received('fetched')
      return this.admit(peer, header, raw, 'announcement')
    }
    const timedOut = (peer: EthPeer): void => options.startDownloader(peer)
    this.fetcher = new BlockFetcher({ meters: this.meters, tasks: this.tasks, deliver, timedOut }, env)
    this.tasks.every('sample', SAMPLE_PERIOD_MS, () => this.meters.sample(this.sizes()))
    for (const peer of eth.peers()) this.relay.addPeer(peer)
    this.subscriptions = [
      eth.joined.subscribe((peer) => this.relay.addPeer(peer)),
      eth.left.subscribe((peer) => {
        this.relay.removePeer(peer)
        this.fetcher.removePeer(peer)
      }),
      eth.handle({
        newBlock: (peer, block) => this.pushed(peer, block),
        newBlockHashes: (peer, blocks) => this.announced(peer, blocks),
      }),
      writer.imports.subscribe(({ hash }) => {
        this.setbacks.clear()
        this.fetcher.forget(hash)
        for (const child of this.queue.adopt(hash)) this.process(child)
      }),
    ]
  }

  sizes(): TableSizes {
    return { ...this.fetcher.sizes(), ...this.queue.sizes(), ...this.relay.sizes() }
  }

  /** Spreads a block that this node has sealed and imported. */
  publish(raw: Bytes): void {
    const header = decodeBlockHeader(raw)
    if (isProofOfStake(header)) return
    const { number, hash } = header
    this.arrivals.emit({ number, hash, via: 'sealed', peer: undefined, timeMs: this.env.clock.now() })
    this.push(header, raw)
    this.relay.announce(header)
  }

  stop(): Promise<void> {
    const stopped = this.tasks.stop()
    for (const unsubscribe of this.subscriptions) unsubscribe()
    this.fetcher.stop()
    this.queue.clear()
    this.relay.stop()
    return stopped
  }

  private announced(peer: EthPeer, blocks: readonly BlockId[]): void {
    this.meters.received('hash', blocks.length)
    if (this.options.eth.isMerged()) return
    // An honest peer announces a block or two. Each costs a read of the database, so the rest are not looked at.
    for (const block of blocks.slice(0, MAX_ANNOUNCED_BLOCKS)) {
      this.relay.markKnown(peer, block.hash)
      if (this.wants(peer, block)) this.fetcher.announce(peer, block, true)
    }
  }

  private async pushed(peer: EthPeer, { header, raw }: NewBlock): Promise<void> {
    this.meters.received('whole')
    if (this.options.eth.isMerged()) return
    this.relay.markKnown(peer, header.hash)
    if (this.wants(peer, header)) await this.admit(peer, header, raw, 'push')
  }

  private isKnown(hash: Hash): boolean {
    return this.queue.has(hash) || this.rejected.has(hash) || this.options.chain.header(hash) !== undefined
  }

  /** Whether a block is new, and near enough to the head. A new one beyond our reach is left to the downloader. */
  private wants(peer: EthPeer, { number, hash }: BlockId): boolean {
    if (this.isKnown(hash)) return false
    const distance = number - this.options.chain.head().number
    const isNear = distance >= -MAX_BLOCKS_BEHIND && distance <= MAX_BLOCKS_AHEAD
    if (isNear && this.options.fetcher) return true
    if (!isNear) this.meters.discarded('distance')
    if (distance >= -MAX_BLOCKS_BEHIND) this.options.startDownloader(peer)
    return false
  }

  /** The body is checked first: a false one under a true header must neither be relayed nor keep the true one out. */
  private async admit(peer: EthPeer, header: Header, raw: Bytes, via: BlockArrival['via']): Promise<boolean> {
    const { number, hash, parentHash } = header
    const arrival = { number, hash, via, peer: peer.id, timeMs: this.env.clock.now() }
    const claim = { parts: [bodyOfBlock(raw)], promised: [promisedRoots(header)] }
    const [roots] = await this.options.jobs.run(hashBodies, claim, { urgent: true }).catch((error) => {
      this.leaveToDownloader(peer, error)
      throw error
    })
    if (roots === undefined) {
      this.meters.drop(peer, 'body', `the body of its block ${number} does not match the header`)
      return false
    }
    // EIP-3675: only the consensus client may bring a block after the merge.
    if (this.tasks.signal.aborted || isProofOfStake(header) || this.isKnown(hash)) return true
    const block = { header, raw, peer, arrival }
    const isOrphan = !this.options.chain.header(parentHash)
    if (!this.queue.add(block, isOrphan)) {
      this.meters.discarded('import_queue')
      return true
    }
    this.fetcher.forget(hash)
    if (isOrphan) this.seekParent(block)
    else this.process(block)
    return true
  }

  /**
   * Whoever relays a block has its parent. The downloader goes by the parent's total difficulty, so it would not notice
   * a fork that only its last block makes the heavier, and Clique signers could wait on each other for ever.
   */
  private seekParent({ header, peer, arrival }: QueuedBlock): void {
    const parent = { number: header.number - 1, hash: header.parentHash }
    if (peer.signal.aborted || this.isKnown(parent.hash)) return
    if (this.wants(peer, parent)) this.fetcher.announce(peer, parent, arrival.via === 'push')
    else this.options.startDownloader(peer)
  }

  private process(block: QueuedBlock): void {
    this.tasks.spawn('import a block', async (signal) => {
      try {
        await this.verifyAndImport(block, signal)
      } catch (error) {
        if (!signal.aborted) this.leaveToDownloader(block.peer, error)
        throw error
      } finally {
        this.queue.delete(block)
      }
    })
  }

  /** A block is sent only once, and the next may be waited for from this very node. The downloader keeps trying. */
  private leaveToDownloader(peer: EthPeer, fault: unknown): void {
    this.setbacks.failed(fault)
    this.options.startDownloader(peer)
  }

  private async verifyAndImport({ header, raw, peer, arrival }: QueuedBlock, signal: AbortSignal): Promise<void> {
    const { writer, eth } = this.options
    const objection = await this.checkHeader(header, peer, signal)
    if (objection) this.setbacks.refused(objection, peer)
    if (objection?.kind === 'future') this.options.startDownloader(peer)
    if (objection?.kind === 'invalid') return this.meters.drop(peer, objection.check ?? 'header', objection.message)
    if (objection) return this.env.log.debug('Ignored a block', { peer: peer.id, why: objection.message })
    if (signal.aborted || eth.isMerged()) return
    this.arrivals.emit(arrival)
    this.push(header, raw)
    const { refusal, transactions } = await writer.importBlocks([raw])
    if (refusal) {
      this.setbacks.refused(refusal, peer)
      if (refusal.kind === 'invalid') this.rejected.add(header.hash)
      // Honest peers relay a block before they execute it, as we just did.
      return this.env.log.warn('Could not import a relayed block', { peer: peer.id, why: refusal.message })
    }
    this.relay.announce(header)
    this.env.log.info('Imported a block', { number: header.number, hash: toHex(header.hash), transactions })
  }

  private async checkHeader(header: Header, peer: EthPeer, signal: AbortSignal): Promise<Refusal | undefined> {
    const { writer } = this.options
    const { clock } = this.env
    const refusal = await writer.checkHeader(header.raw)
    const dueMs = Number(header.timestamp) * SECOND_MS + CLOCK_MARGIN_MS
    if (refusal?.kind !== 'future' || dueMs - clock.now() > MAX_FUTURE_MS) return refusal
    this.setbacks.refused(refusal, peer)
    await sleepUntil(clock, dueMs, signal, MAX_FUTURE_MS)
    return writer.checkHeader(header.raw)
  }

  private push({ number, hash, parentHash, difficulty }: Header, raw: Bytes): void {
    const before = expectDefined(this.options.chain.totalDifficulty(parentHash), "the parent's total difficulty")
    this.relay.push({ number, hash, raw, totalDifficulty: before + difficulty })
  }
}
