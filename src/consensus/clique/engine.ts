// EIP-225, with EIP-3436's tie-breaks, carried on to the forks after London.
import type { Block } from '../../primitives/block.ts'
import { isZero, toHex } from '../../primitives/bytes.ts'
import type { CliqueConfig } from '../../primitives/chain-config.ts'
import type { Header } from '../../primitives/header.ts'
import { InvalidBlockError } from '../../primitives/invalid-block.ts'
import { TxType } from '../../primitives/transaction.ts'
import type { Clock } from '../../runtime/clock.ts'
import { expectDefined } from '../../runtime/errors.ts'
import type { Ancestry, ConsensusEngine } from '../engine.ts'
import { invalidHeader, verifyDifficulty, verifyNotInFuture, verifyNoUncles, verifyTimestamp } from '../shared-rules.ts'
import { cliqueSigner, NONCE_AUTHORIZE, NONCE_DROP, signerListBytes } from './header.ts'
import { BEACONLESS_FIELDS } from './prepare.ts'
import {
  blocksSinceTurn,
  type CliqueSnapshot,
  cliqueDifficulty,
  createCliqueSnapshots,
  isCheckpoint,
  maySign,
} from './snapshot.ts'
import { isBlankVote, isSigner } from './voting.ts'

function verifyFixedFields(header: Header): void {
  verifyNoUncles(header)
  if (!isZero(header.mixHash)) throw invalidHeader('BAD_MIX_HASH', 'mix hash must be zero under Clique')
  for (const [field, fixed] of Object.entries(BEACONLESS_FIELDS)) {
    if (header[field as keyof typeof BEACONLESS_FIELDS]?.equals(fixed) === false) {
      throw invalidHeader('NEEDS_BEACON_CHAIN', `${field} must be ${toHex(fixed)} under Clique`)
    }
  }
  if (header.blobGasUsed) throw invalidHeader('NEEDS_BEACON_CHAIN', 'blobGasUsed must be zero under Clique')
}

function verifyVoteAndList(header: Header, before: CliqueSnapshot): void {
  if (!header.nonce.equals(NONCE_AUTHORIZE) && !header.nonce.equals(NONCE_DROP)) {
    throw invalidHeader('BAD_VOTE', 'nonce is neither a vote to add a signer nor one to drop it')
  }
  const list = signerListBytes(header)
  if (!isCheckpoint(before, header.number)) {
    if (list.length > 0) throw invalidHeader('BAD_EXTRA_DATA', 'only a checkpoint may list signers')
    return
  }
  if (!isBlankVote(header)) throw invalidHeader('BAD_VOTE', 'a checkpoint may not carry a vote')
  if (!list.equals(Buffer.concat(before.signers))) {
    throw invalidHeader('BAD_CHECKPOINT', 'checkpoint does not list the current signers in ascending order')
  }
}

function verifySigner(header: Header, before: CliqueSnapshot): void {
  const signer = cliqueSigner(header)
  if (!isSigner(before, signer)) {
    throw new InvalidBlockError('seal', 'UNAUTHORIZED_SIGNER', `sealed by ${toHex(signer)}, who is not a signer`)
  }
  if (!maySign(before, signer)) {
    throw new InvalidBlockError('seal', 'RECENTLY_SIGNED', `sealed by ${toHex(signer)}, who must wait for others`)
  }
  verifyDifficulty(header, cliqueDifficulty(before, signer))
}

function verifyBody({ header, transactions, withdrawals }: Block): void {
  verifyNoUncles(header)
  if (withdrawals?.length) throw invalidHeader('NEEDS_BEACON_CHAIN', 'withdrawals are not allowed under Clique')
  if (transactions.some((tx) => tx.type === TxType.blob)) {
    throw invalidHeader('NEEDS_BEACON_CHAIN', 'blob transactions are not allowed under Clique')
  }
}

export function createClique(config: CliqueConfig, clock: Clock): ConsensusEngine {
  const snapshots = createCliqueSnapshots(config)

  function turnDistance(header: Header, chain: Ancestry): number {
    const parent = expectDefined(chain.header(header.parentHash), `the parent of block ${header.number}`)
    return blocksSinceTurn(snapshots.at(parent, chain), cliqueSigner(header))
  }

  return {
    verifySeal: (header) => void cliqueSigner(header),
    verifyHeader(header, parent, chain) {
      verifyFixedFields(header)
      verifyTimestamp(header, parent, BigInt(config.period))
      const before = snapshots.at(parent, chain)
      verifyVoteAndList(header, before)
      verifySigner(header, before)
      verifyNotInFuture(header, clock, 0n)
    },
    verifyBody,
    // A genesis has no seal, and calls can still be run on it.
    beneficiary: (header) => (header.number === 0 ? header.coinbase : cliqueSigner(header)),
    rewards: () => [],
    winsTie(candidate, head, chain) {
      if (candidate.number !== head.number) return candidate.number < head.number
      const lead = turnDistance(candidate, chain) - turnDistance(head, chain)
      return lead === 0 ? candidate.hash.compare(head.hash) < 0 : lead > 0
    },
  }
}
