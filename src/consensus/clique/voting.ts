import { type Address, copyOf, isZero, type Key, keyOf } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import { cliqueSigner, NONCE_AUTHORIZE } from './header.ts'

export interface Proposal {
  readonly address: Address
  /** True adds the address to the signers, and false drops it. */
  readonly authorize: boolean
}

export interface Vote extends Proposal {
  readonly signer: Address
  readonly block: number
}

export interface Electorate {
  /** Ascending. */
  readonly signers: readonly Address[]
  /** Oldest first. Each would change the signers, so all votes on one address point the same way. */
  readonly votes: readonly Vote[]
}

/** EIP-225's SIGNER_LIMIT: the votes that pass a proposal, and the run of blocks in which a signer seals once. */
export function majorityOf({ signers }: Electorate): number {
  return Math.floor(signers.length / 2) + 1
}

export function isSigner({ signers }: Electorate, address: Address): boolean {
  return signers.some((signer) => signer.equals(address))
}

/** Whether the proposal would change anything. A vote for one that would not is allowed, and not counted. */
export function isOpenProposal(electorate: Electorate, { address, authorize }: Proposal): boolean {
  return isSigner(electorate, address) !== authorize
}

/** The pending votes on each address. */
export function tallyOf({ votes }: Electorate): (Proposal & { readonly votes: number })[] {
  const tally = new Map<Key, Proposal & { votes: number }>()
  for (const { address, authorize } of votes) {
    tally.set(keyOf(address), { address, authorize, votes: (tally.get(keyOf(address))?.votes ?? 0) + 1 })
  }
  return [...tally.values()]
}

/** A header with nothing to propose reads as a vote to drop the zero address. */
export function isBlankVote(header: Header): boolean {
  return isZero(header.coinbase) && isZero(header.nonce)
}

/** Counts the vote that a header carries. Only the address it names can join or leave: nothing cascades. */
export function countVote(before: Electorate, header: Header): Electorate {
  const signer = cliqueSigner(header)
  const address = header.coinbase
  const authorize = header.nonce.equals(NONCE_AUTHORIZE)
  const isOnAddress = (vote: Vote): boolean => vote.address.equals(address)

  const votes = before.votes.filter((vote) => !(isOnAddress(vote) && vote.signer.equals(signer)))
  if (isOpenProposal(before, { address, authorize })) {
    votes.push({ signer, block: header.number, address: copyOf(address), authorize })
  }
  if (votes.filter(isOnAddress).length < majorityOf(before)) return { signers: before.signers, votes }

  const signers = isSigner(before, address)
    ? before.signers.filter((other) => !other.equals(address))
    : [...before.signers, copyOf(address)].sort(Buffer.compare)
  return { signers, votes: votes.filter((vote) => !isOnAddress(vote) && !vote.signer.equals(address)) }
}
