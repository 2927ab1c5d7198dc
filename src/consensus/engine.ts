import type { Block } from '../primitives/block.ts'
import type { Address, Hash } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'

/** What an engine may read. Look-ups by hash find side branches too. */
export interface Ancestry {
  header(hash: Hash): Header | undefined
  uncles(hash: Hash): readonly Header[] | undefined
  totalDifficulty(hash: Hash): bigint | undefined
}

export interface Reward {
  readonly address: Address
  readonly amount: bigint
}

/** A chain's consensus rules, before and after its merge. The checks throw `InvalidBlockError`. */
export interface ConsensusEngine {
  /** The costly checks that need no ancestors, so that any thread can run them ahead of import. */
  verifySeal(header: Header): void
  /** Names the headers that `verifySeal` is about to get, so that it can be faster. It decides nothing. */
  prepareSeals?(headers: Iterable<Header>): void
  /** Every other header rule. */
  verifyHeader(header: Header, parent: Header, chain: Ancestry): void
  /** Rules on a body that matches its header: uncles (but for their seals), size, and what the engine forbids. */
  verifyBody(block: Block, chain: Ancestry): void
  /** Who earns the fees, and what COINBASE gives. */
  beneficiary(header: Header): Address
  rewards(header: Header, uncles: readonly Header[]): Reward[]
  /** Whether `candidate` should replace `head` when their total difficulties are equal. */
  winsTie(candidate: Header, head: Header, chain: Ancestry): boolean
}
