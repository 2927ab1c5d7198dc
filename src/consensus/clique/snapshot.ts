import { type Address, copyOf, type Hash, isZero, type Key, keyOf, ZERO_ADDRESS } from '../../primitives/bytes.ts'
import type { CliqueConfig } from '../../primitives/chain-config.ts'
import type { Header } from '../../primitives/header.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { LruCache } from '../../runtime/lru.ts'
import type { Ancestry } from '../engine.ts'
import { cliqueSigner, listedSigners } from './header.ts'
import { countVote, type Electorate, isBlankVote, isSigner, majorityOf } from './voting.ts'

interface RecentSigner {
  readonly block: number
  readonly signer: Address
}

/** The state of the voting after a block, which decides who may seal the next one. */
export interface CliqueSnapshot extends Electorate {
  readonly number: number
  readonly hash: Hash
  /** Blocks between checkpoints. */
  readonly epoch: number
  /** Who sealed the last few blocks, oldest first. */
  readonly recents: readonly RecentSigner[]
}

export interface CliqueSnapshots {
  /** `header` and its ancestors must have been verified. Throws `MISSING_ANCESTOR`. */
  at(header: Header, chain: Headers): CliqueSnapshot
}

type Headers = Pick<Ancestry, 'header'>

export const DIFFICULTY_IN_TURN = 2n
const DIFFICULTY_OUT_OF_TURN = 1n
/** In signers, votes and recents: thousands of ordinary snapshots, or a few that a signer has stuffed with votes. */
const CACHE_WEIGHT = 100_000
/** What a snapshot weighs apart from its lists. */
const SNAPSHOT_WEIGHT = 32

export function isCheckpoint({ epoch }: { readonly epoch: number }, number: number): boolean {
  return number % epoch === 0
}

/** How many blocks ago it was last the signer's turn, as of the block after the snapshot. Zero is in turn. */
export function blocksSinceTurn({ signers, number }: CliqueSnapshot, signer: Address): number {
  const index = signers.findIndex((other) => other.equals(signer))
  return (number + 1 + signers.length - index) % signers.length
}

/** Whether the block after the snapshot is the signer's turn. */
export function isInTurn(snapshot: CliqueSnapshot, signer: Address): boolean {
  return isSigner(snapshot, signer) && blocksSinceTurn(snapshot, signer) === 0
}

/** The difficulty of the signer's block after the snapshot. */
export function cliqueDifficulty(snapshot: CliqueSnapshot, signer: Address): bigint {
  return isInTurn(snapshot, signer) ? DIFFICULTY_IN_TURN : DIFFICULTY_OUT_OF_TURN
}

/** Whether the address may seal the block after the snapshot: it is a signer, and has not sealed too recently. */
export function maySign(snapshot: CliqueSnapshot, signer: Address): boolean {
  const lastFreeBlock = snapshot.number + 1 - majorityOf(snapshot)
  const mustWait = snapshot.recents.some((recent) => recent.block > lastFreeBlock && recent.signer.equals(signer))
  return isSigner(snapshot, signer) && !mustWait
}

function parentOf(header: Header, chain: Headers): Header {
  const parent = chain.header(header.parentHash)
  if (parent) return parent
  throw new KeelsonError('MISSING_ANCESTOR', `Clique needs block ${header.number - 1}, which is not stored`)
}

/** A checkpoint does not reset these. They stop short only where the stored chain starts. */
function recentSigners(tip: Header, count: number, chain: Headers): RecentSigner[] {
  const recents: RecentSigner[] = []
  let header: Header | undefined = tip
  while (header && header.number > 0 && recents.length < count) {
    recents.push({ block: header.number, signer: cliqueSigner(header) })
    header = chain.header(header.parentHash)
  }
  return recents.reverse()
}

function electorateOfCheckpoint(checkpoint: Header): Electorate {
  const listed = { signers: listedSigners(checkpoint), votes: [] }
  return checkpoint.number === 0 ? listed : countVote(listed, checkpoint)
}

function advance(before: CliqueSnapshot, header: Header): CliqueSnapshot {
  const { number } = header
  const after = countVote(before, header)
  const kept = Math.min(majorityOf(before), majorityOf(after))
  const recents = [...before.recents, { block: number, signer: cliqueSigner(header) }].slice(-kept)
  return { ...after, number, hash: copyOf(header.hash), epoch: before.epoch, recents }
}

/** Snapshots are never stored. Each is made from its parent's if that is cached, or else from the last checkpoint. */
export function createCliqueSnapshots({ epoch }: CliqueConfig): CliqueSnapshots {
  const cache = new LruCache<Key, CliqueSnapshot>(
    CACHE_WEIGHT,
    ({ signers, votes, recents }) => SNAPSHOT_WEIGHT + signers.length + votes.length + recents.length,
  )

  /** The nearest known electorate at or before `tip`, and the headers since then, oldest first. */
  function trace(tip: Header, chain: Headers, blanks: 'skip' | 'keep'): { start: Electorate; ballots: Header[] } {
    const ballots: Header[] = []
    for (let header = tip; ; header = parentOf(header, chain)) {
      const start = isCheckpoint({ epoch }, header.number)
        ? electorateOfCheckpoint(header)
        : cache.get(keyOf(header.hash))
      if (start) return { start, ballots: ballots.reverse() }
      if (blanks === 'keep' || !isBlankVote(header)) ballots.push(header)
    }
  }

  // Skipping blank votes spares a signature recovery for nearly every block of a cold start. They count only on a
  // chain where someone has made, or proposed to make, the zero address a signer.
  function rebuild(tip: Header, chain: Headers): CliqueSnapshot {
    const { start, ballots } = trace(tip, chain, 'skip')
    const blanksCount =
      isSigner(start, ZERO_ADDRESS) ||
      start.votes.some((vote) => isZero(vote.address)) ||
      ballots.some((ballot) => isZero(ballot.coinbase))
    const { signers, votes } = (blanksCount ? trace(tip, chain, 'keep').ballots : ballots).reduce(countVote, start)
    const recents = recentSigners(tip, majorityOf({ signers, votes }), chain)
    return { signers, votes, number: tip.number, hash: copyOf(tip.hash), epoch, recents }
  }

  function compute(header: Header, chain: Headers): CliqueSnapshot {
    if (isCheckpoint({ epoch }, header.number)) return rebuild(header, chain)
    return advance(cache.get(keyOf(header.parentHash)) ?? rebuild(parentOf(header, chain), chain), header)
  }

  return {
    at(header, chain) {
      const key = keyOf(header.hash)
      const snapshot = cache.get(key) ?? compute(header, chain)
      cache.set(key, snapshot)
      return snapshot
    },
  }
}
