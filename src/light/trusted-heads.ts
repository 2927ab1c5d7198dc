import type { ChainReader, DownloadWriter, ForkChoice } from '../chain/types.ts'
import { type Hash, isZero } from '../primitives/bytes.ts'
import { type Header, isProofOfStake } from '../primitives/header.ts'
import type { Eth } from '../protocols/eth/types.ts'
import { Bell } from '../runtime/bell.ts'
import { codeOf, messageOf } from '../runtime/errors.ts'
import type { Log } from '../runtime/log.ts'
import type { ProvenHeaders } from './proven-headers.ts'
import { UNPROVEN } from './retriever.ts'

export interface TrustParts {
  readonly chain: ChainReader
  readonly downloads: Pick<DownloadWriter, 'trustHeaders'>
  readonly headers: ProvenHeaders
  readonly eth: Pick<Eth, 'assumeMerged'>
  readonly log: Log
}

/** A gap up to this is filled, so that watchers miss no block. After a longer one the stored headers start afresh. */
const MAX_GAP_BLOCKS = 64

/** After the merge: follows the heads that a consensus client or the user vouches for. */
export class TrustedHeads {
  /** They are often older than the first stored header, so the chain cannot always mark them. */
  readonly marked: { safe?: Header | undefined; finalized?: Header | undefined } = {}
  private readonly parts: TrustParts
  private readonly bell = new Bell()
  private wanted: ForkChoice | undefined

  constructor(parts: TrustParts) {
    this.parts = parts
  }

  /** Returns at once. A later choice replaces one that still waits for its header. */
  choose(choice: ForkChoice | undefined): void {
    this.wanted = choice
    if (choice) this.parts.eth.assumeMerged()
    this.bell.ring()
  }

  /** If it throws, the choice in hand is kept for the next run. */
  async run(signal: AbortSignal, onUnproven?: (why: string) => void): Promise<never> {
    for (;;) {
      const choice = this.wanted
      try {
        await (choice ? this.adopt(choice) : this.bell.wait(signal))
        if (this.wanted === choice) this.wanted = undefined
      } catch (error) {
        if (codeOf(error) !== UNPROVEN) throw error
        onUnproven?.(messageOf(error))
      }
    }
  }

  private async adopt(choice: ForkChoice): Promise<void> {
    const { chain, downloads, headers, log } = this.parts
    const head = await headers.withHash(choice.head)
    if (head.number === 0) return
    const totalDifficulty = chain.config.terminalTotalDifficulty
    if (!isProofOfStake(head) || totalDifficulty === undefined) {
      return log.warn('Ignoring a trusted head from before the merge: use --light.checkpoint', { number: head.number })
    }
    const run = await this.linked(head)
    await downloads.trustHeaders({ ...choice, headers: run.map(({ raw }) => raw), totalDifficulty })
    for (const mark of ['safe', 'finalized'] as const) {
      const hash = choice[mark]
      if (hash && !isZero(hash)) this.marked[mark] = await this.ifAvailable(hash)
    }
  }

  /** The head, after as many of its ancestors as join it to the stored chain, if that is near. */
  private async linked(head: Header): Promise<Header[]> {
    const { chain } = this.parts
    const stored = chain.head().number
    const run = [head]
    if (stored === 0 || head.number - stored > MAX_GAP_BLOCKS) return run
    for (let first = head; run.length <= MAX_GAP_BLOCKS && first.number > chain.oldestState(); ) {
      const parent = chain.header(first.parentHash) ? undefined : await this.ifAvailable(first.parentHash)
      if (!parent) break
      run.unshift(parent)
      first = parent
    }
    return run
  }

  private ifAvailable(hash: Hash): Promise<Header | undefined> {
    return this.parts.headers.withHash(hash).catch((error) => {
      if (codeOf(error) === UNPROVEN) return undefined
      throw error
    })
  }
}
