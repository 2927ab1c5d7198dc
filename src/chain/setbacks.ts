import { FUTURE_BLOCK } from '../primitives/invalid-block.ts'
import type { Clock } from '../runtime/clock.ts'
import { codeOf, messageOf } from '../runtime/errors.ts'
import type { HeadPace, Stall } from '../runtime/stall.ts'
import { SECOND_MS } from '../runtime/units.ts'
import { isStorageError } from '../store/database.ts'
import type { ChainReader, Refusal } from './types.ts'

export const REMEDIES = {
  disk_full: 'the node goes on by itself once there is room',
  storage_failed: 'check the disk; if this lasts, stop the node and run `keelson db verify`',
  local_fault: 'the node keeps trying; if this lasts, check its memory and its limit on open files',
  clock_behind: "correct this machine's clock or, if it is right, that of the node that made the block",
  blocks_refused:
    "compare the genesis file with the network's: if it lacks a fork, add it and run `keelson init` again",
  reorg_too_deep: 'if that branch is the right one, sync a new data directory, with a larger --history.state',
  unsupported_fork: 'upgrade Keelson',
  unreachable_target: 'check that the consensus client or --synctarget is for this chain; if so, sync a new directory',
  fork_mismatch: 'give this node and the consensus client the same fork schedule, or upgrade Keelson',
  engine_calls_refused: 'check that the consensus client is up to date, and is for this chain',
  sync_stalled: 'add a peer that has the whole chain',
  no_light_server: 'add a peer that serves light clients, and check --light.checkpoint if it is given',
  signer_locked: 'name the signer in --unlock, or choose an unlocked one with miner_setEtherbase',
  sealing_failed: 'mend what is named: the node keeps trying',
} as const

export type SetbackReason = keyof typeof REMEDIES

const REASONS_BY_CODE = new Map<unknown, SetbackReason>([
  ['DISK_FULL', 'disk_full'],
  ['ENOSPC', 'disk_full'],
  [FUTURE_BLOCK, 'clock_behind'],
  ['REORG_TOO_DEEP', 'reorg_too_deep'],
  ['FORK_TOO_DEEP', 'reorg_too_deep'],
  ['UNSUPPORTED_FORK', 'unsupported_fork'],
  ['UNREACHABLE_TARGET', 'unreachable_target'],
  ['NO_SIGNER', 'signer_locked'],
])

/** Work that meets one of these is tried again within seconds, so one that has not recurred is over. */
const PASSING: readonly SetbackReason[] = [
  'disk_full',
  'storage_failed',
  'local_fault',
  'signer_locked',
  'sealing_failed',
]
const PASSING_LIFE_MS = 30 * SECOND_MS

/** Its signal names the connection, whichever protocol the peer was met on. */
type Source = { readonly signal: AbortSignal }

interface Setback {
  readonly why: string
  readonly atMs: number
  /** The peers that it came from. Undefined if it does not rest on a peer's word. */
  readonly sources: WeakSet<AbortSignal> | undefined
}

export const stallFor = (reason: SetbackReason, why: string): Stall => ({ reason, why, remedy: REMEDIES[reason] })

/** What has gone wrong since the chain last gained a block, in one part's attempts to add one. */
export class Setbacks {
  private readonly latest = new Map<SetbackReason, Setback>()
  private readonly chain: Pick<ChainReader, 'historyHead'>
  private readonly clock: Clock
  private notedAt: string | undefined

  constructor(chain: Setbacks['chain'], clock: Clock) {
    this.chain = chain
    this.clock = clock
  }

  note(reason: SetbackReason, why: string, peer?: Source): void {
    this.forgetIfMoved()
    const sources = peer && (this.latest.get(reason)?.sources ?? new WeakSet()).add(peer.signal)
    this.latest.set(reason, { why, atMs: this.clock.monotonic(), sources })
  }

  /** @param otherwise the reason for an error whose code names none */
  failed(error: unknown, otherwise: SetbackReason = 'local_fault', peer?: Source): void {
    const reason = REASONS_BY_CODE.get(codeOf(error)) ?? (isStorageError(error) ? 'storage_failed' : otherwise)
    this.note(reason, messageOf(error), PASSING.includes(reason) ? undefined : peer)
  }

  refused({ kind, code, message }: Refusal, peer?: Source): void {
    if (kind !== 'unknown-parent') this.note(REASONS_BY_CODE.get(code) ?? 'blocks_refused', message, peer)
  }

  /** For a success that may not have moved the head, such as a block on a side branch. */
  clear(): void {
    this.latest.clear()
  }

  /** What some peers gave and others did not may be their own fault, so it cannot make an idle chain a stalled one. */
  stalls(pace: HeadPace, peers: readonly Source[] = []): Stall[] {
    if (pace === 'moving' || this.latest.size === 0) return []
    this.forgetIfMoved()
    return [...this.latest].flatMap(([reason, { why, atMs, sources }]) => {
      const isOver = PASSING.includes(reason) && this.clock.monotonic() - atMs > PASSING_LIFE_MS
      const isDoubtful = sources !== undefined && !peers.every(({ signal }) => sources.has(signal))
      if (isOver || (isDoubtful && pace === 'idle')) return []
      return { ...stallFor(reason, why), tentative: isDoubtful || reason === 'sync_stalled' }
    })
  }

  private forgetIfMoved(): void {
    const tip = this.chain.historyHead().hash.toString('hex')
    if (tip !== this.notedAt) this.latest.clear()
    this.notedAt = tip
  }
}
