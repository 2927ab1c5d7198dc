import { Setbacks } from '../chain/setbacks.ts'
import type { ChainReader, DownloadWriter } from '../chain/types.ts'
import { endOf } from '../light/chain-requests.ts'
import { startFromCheckpoint } from '../light/checkpoint-start.ts'
import type { LightClient } from '../light/client.ts'
import { onePerPeer } from '../light/peers.ts'
import { PeerFault } from '../p2p/disconnect.ts'
import type { Peer } from '../p2p/types.ts'
import type { Hash } from '../primitives/bytes.ts'
import { type Header, isProofOfStake } from '../primitives/header.ts'
import type { Eth, EthPeer, HeaderQuery, PeerHead } from '../protocols/eth/types.ts'
import type { LesClient } from '../protocols/les/client.ts'
import { MAX_HEADERS } from '../protocols/les/versions.ts'
import { Bell } from '../runtime/bell.ts'
import { sleep } from '../runtime/clock.ts'
import type { Environment } from '../runtime/environment.ts'
import { codeOf, KeelsonError, messageOf } from '../runtime/errors.ts'
import { Feed, type Subscribable, type Unsubscribe } from '../runtime/feed.ts'
import { Retrier } from '../runtime/retry.ts'
import type { HeadPace, Stall } from '../runtime/stall.ts'
import type { TaskGroup } from '../runtime/tasks.ts'
import { SECOND_MS } from '../runtime/units.ts'
import { isStorageError } from '../store/database.ts'
import { findAncestor, withheld } from './ancestor.ts'
import { InvalidChain } from './leads.ts'
import { ProgressMeter } from './progress.ts'
import type { BadBlock, PeerRate, SyncEvent, SyncProgress, SyncService } from './types.ts'

export interface LightSyncOptions {
  readonly light: LightClient
  readonly downloads: DownloadWriter
  readonly les: LesClient
  readonly eth: Eth
  /** Stopped with the sync. */
  readonly tasks: TaskGroup
}

/** A peer of either back end, and what it claims. */
interface Lead {
  readonly peer: Peer
  readonly head: PeerHead
  ask(query: HeaderQuery): Promise<Header[]>
}

const CHECK_MS = SECOND_MS
const REPLY_TIMEOUT_MS = 5 * SECOND_MS
/** A full node tells of a block before it has imported it, so the first try often comes too early. */
const FIRST_REST_MS = 250
const MAX_FAILURES = 4
/** Following the head by a few blocks is not reported as a sync. */
const QUIET_BLOCKS = 8

/**
 * Moves a light client's head: from its checkpoint, then along the heaviest chain of verified headers that a LES server
 * or a full node has, and after the merge to whichever head is trusted.
 */
export class LightSync implements SyncService {
  readonly events: Subscribable<SyncEvent>
  /** A light client executes nothing, and so finds no block to be bad. */
  readonly badBlocks = new Feed<BadBlock>()
  private readonly options: LightSyncOptions
  private readonly chain: ChainReader
  private readonly env: Environment
  private readonly meter: ProgressMeter
  private readonly bell = new Bell()
  /** By the connection's signal, which its protocols share. */
  private readonly failures = new WeakMap<AbortSignal, { count: number; restUntilMs: number }>()
  /** The newest block that a full node has told of. Its `head` does not show that. */
  private readonly told = new WeakMap<EthPeer, Hash>()
  private readonly setbacks: Setbacks
  private subscriptions: Unsubscribe[] = []

  constructor(options: LightSyncOptions, env: Environment) {
    this.options = options
    this.chain = options.light.chain
    this.env = env
    this.setbacks = new Setbacks(this.chain, env.clock)
    this.meter = new ProgressMeter(this.chain, env)
    this.events = this.meter.events
  }

  start(): void {
    const { light, les, eth, tasks } = this.options
    const wake = (): void => this.bell.ring()
    const note = (peer: EthPeer, hash: Hash | undefined): void => {
      if (hash) this.told.set(peer, Buffer.from(hash))
      wake()
    }
    this.subscriptions = [
      les.heads.subscribe(wake),
      eth.joined.subscribe(wake),
      eth.handle({
        newBlock: (peer, { header }) => note(peer, header.hash),
        newBlockHashes: (peer, blocks) => note(peer, blocks.at(-1)?.hash),
      }),
    ]
    tasks.every('check peers', CHECK_MS, wake)
    const retrier = new Retrier(this.env, 'Sync failed, and will be tried again', (error) =>
      this.setbacks.failed(error),
    )
    const onUnproven = (why: string): void => this.setbacks.note('no_light_server', why)
    tasks.spawnEssential('follow trusted heads', (signal) =>
      retrier.run(signal, () => light.trusted.run(signal, onUnproven)),
    )
    tasks.spawnEssential('follow peers', (signal) => retrier.run(signal, () => this.followPeers(signal)))
  }

  async stop(): Promise<void> {
    for (const unsubscribe of this.subscriptions) unsubscribe()
    await this.options.tasks.stop()
  }

  progress(): SyncProgress | undefined {
    return this.meter.current()
  }

  stalls(pace: HeadPace): Stall[] {
    const { peers } = this.options.light
    return this.setbacks.stalls(
      pace,
      onePerPeer<Peer>(
        peers,
        ({ peer }) => peer,
        ({ eth }) => eth,
      ),
    )
  }

  /** Nothing is fetched in bulk. */
  ratesOf(): Record<string, PeerRate> {
    return {}
  }

  poke(): void {
    this.bell.ring()
  }

  syncTo(target: Hash | Header): void {
    const { light } = this.options
    if ('hash' in target) light.headers.remember(target)
    const head = 'hash' in target ? target.hash : target
    const stored = this.chain.header(head)
    if (!stored || !this.chain.isCanonical(stored)) light.trusted.choose({ head })
  }

  dropTarget(): void {
    this.options.light.trusted.choose(undefined)
  }

  private async followPeers(signal: AbortSignal): Promise<never> {
    await this.reachCheckpoint(signal)
    for (;;) {
      const lead = this.options.eth.isMerged() ? undefined : this.bestLead()
      await (lead ? this.follow(lead) : this.bell.wait(signal))
      signal.throwIfAborted()
    }
  }

  private async reachCheckpoint(signal: AbortSignal): Promise<void> {
    const { light, downloads } = this.options
    const { clock, log } = this.env
    const { checkpoint } = light.headers
    while (checkpoint && this.chain.head().number < endOf(checkpoint).number) {
      this.meter.blocksAhead(this.chain.head().number, endOf(checkpoint).number)
      try {
        await startFromCheckpoint({ ...light, downloads }, checkpoint)
        this.meter.imported(endOf(checkpoint).number, 0n)
        log.info('Started from the checkpoint', { block: endOf(checkpoint).number })
      } catch (error) {
        if (signal.aborted) return this.meter.failed('CANCELLED', 'the node is stopping')
        this.setbacks.failed(error, 'no_light_server')
        await sleep(clock, FIRST_REST_MS, signal).catch(() => {})
      }
    }
    // Otherwise the sync goes on, and `follow` ends it.
    if (this.options.eth.isMerged() || !this.bestLead()) this.meter.done()
  }

  /** The peer that claims the most total difficulty, if that is more than ours or it has told of a new block. */
  private bestLead(): Lead | undefined {
    const { light, tasks } = this.options
    const options = { timeoutMs: REPLY_TIMEOUT_MS, signal: tasks.signal }
    const ours = this.chain.totalDifficulty(this.chain.head().hash) ?? 0n
    const leads = onePerPeer<Lead>(
      light.peers,
      (server) => ({ peer: server.peer, head: server.head, ask: (query) => server.headers(query).send(options) }),
      ({ eth: peer }) => {
        const hash = this.told.get(peer)
        const isNews = hash && !this.chain.header(hash)
        const head = isNews ? { hash, number: undefined, totalDifficulty: ours + 1n } : peer.head
        return { peer, head, ask: (query) => peer.getHeaders(query, options) }
      },
    )
    const nowMs = this.env.clock.monotonic()
    const claim = ({ head }: Lead): bigint => head.totalDifficulty ?? 0n
    return leads
      .filter((lead) => claim(lead) > ours && nowMs >= (this.failures.get(lead.peer.signal)?.restUntilMs ?? 0))
      .sort((a, b) => Number(claim(b) - claim(a)))[0]
  }

  private async follow(lead: Lead): Promise<void> {
    const { peer } = lead
    try {
      await this.download(lead)
      this.failures.delete(peer.signal)
      this.setbacks.clear()
      this.meter.done()
    } catch (error) {
      const why = messageOf(error)
      this.meter.failed(String(codeOf(error) ?? 'INTERNAL'), why)
      this.setbacks.failed(error, error instanceof InvalidChain ? 'blocks_refused' : 'sync_stalled', peer)
      if (isStorageError(error)) this.env.log.error('Sync failed, and will be tried again', { error: why })
      else this.env.log.debug('Could not follow a peer', { peer: peer.id, why })
      // A trusted head may have replaced our headers meanwhile, so that the peer's seem not to join them.
      if (this.options.eth.isMerged() && !(error instanceof PeerFault && error.penalty === 'misbehaved')) return
      const isItsFault = codeOf(error) === 'TIMEOUT' || codeOf(error) === 'WITHHELD'
      const count = (this.failures.get(peer.signal)?.count ?? 0) + (isItsFault ? 1 : 0)
      if (error instanceof PeerFault) peer.penalise(error.penalty, why)
      else if (count >= MAX_FAILURES) peer.penalise('useless', why)
      const restMs = isItsFault ? FIRST_REST_MS * 4 ** (count - 1) : CHECK_MS
      this.failures.set(peer.signal, { count, restUntilMs: this.env.clock.monotonic() + restMs })
      this.options.tasks.after('end a rest', restMs, () => this.bell.ring())
    }
  }

  private async download({ head, ask }: Lead): Promise<void> {
    const { chain, meter } = this
    const height = head.number ?? (await ask({ origin: head.hash, limit: 1 }))[0]?.number
    if (height === undefined) throw withheld('its head')
    const askAfter = async (number: number): Promise<Header[]> =>
      number < height ? ask({ origin: number + 1, limit: Math.min(MAX_HEADERS, height - number) }) : []
    let tip = chain.head()
    let batch = await askAfter(tip.number)
    if (!batch[0]?.parentHash.equals(tip.hash)) {
      tip = await findAncestor(chain, height, ask)
      const checkpoint = this.options.light.headers.checkpointFor(tip.number + 1)
      if (checkpoint) throw new PeerFault('useless', 'FORK_TOO_DEEP', 'its chain leaves out the checkpoint')
      batch = await askAfter(tip.number)
    }
    if (height - tip.number > QUIET_BLOCKS) meter.blocksAhead(tip.number, height)
    for (let last = batch.at(-1); last && !this.options.eth.isMerged(); last = batch.at(-1)) {
      ;[batch] = await Promise.all([askAfter(last.number), this.store(batch)])
      meter.imported(last.number, 0n)
    }
    const reached = chain.totalDifficulty(head.hash)
    // A block that it told of may be on a lighter branch, but a claim in its status or announcement must be true.
    const isBorneOut = reached !== undefined && (head.number === undefined || reached >= (head.totalDifficulty ?? 0n))
    if (!isBorneOut && !this.options.eth.isMerged()) throw withheld('the chain that it claims')
  }

  /** A header with no seal proves nothing, so only a trusted head leads past the merge. */
  private async store(batch: readonly Header[]): Promise<void> {
    const sealed = batch.filter((header) => !isProofOfStake(header))
    const { refusal } = await this.options.downloads.importHistory(sealed.map(({ raw }) => ({ header: raw })))
    if (!refusal) return
    if (refusal.kind === 'invalid') throw new InvalidChain(refusal)
    if (refusal.kind === 'unknown-parent') throw withheld('headers that join up')
    throw new KeelsonError(refusal.code, refusal.message)
  }
}
