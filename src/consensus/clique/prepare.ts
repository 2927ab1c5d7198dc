// What a signer puts in a header before sealing it.
import { type Address, type Bytes, ZERO_ADDRESS, ZERO_HASH } from '../../primitives/bytes.ts'
import type { Header, HeaderFields } from '../../primitives/header.ts'
import { EMPTY_TRIE_ROOT } from '../../primitives/keccak.ts'
import { EMPTY_REQUESTS_HASH } from '../../primitives/requests.ts'
import { assert } from '../../runtime/errors.ts'
import { cliqueExtraData, NONCE_AUTHORIZE, NONCE_DROP } from './header.ts'
import { type CliqueSnapshot, cliqueDifficulty, isCheckpoint } from './snapshot.ts'
import type { Proposal } from './voting.ts'

/** The fields that only a beacon chain gives meaning to. A Clique header has these values, from each field's fork. */
export const BEACONLESS_FIELDS = {
  withdrawalsRoot: EMPTY_TRIE_ROOT,
  parentBeaconBlockRoot: ZERO_HASH,
  requestsHash: EMPTY_REQUESTS_HASH,
} as const satisfies Partial<HeaderFields>

export interface CliqueChoices {
  /** Left out of a checkpoint, which may not vote. */
  readonly vote?: Proposal | undefined
  /** Cut or padded to 32 bytes. */
  readonly vanity?: Bytes | undefined
}

/** Clique's fields for the block after `parent`, with room in `extraData` for `sealCliqueHeader`. */
export function prepareCliqueFields(
  snapshot: CliqueSnapshot,
  parent: Header,
  signer: Address,
  choices: CliqueChoices = {},
): Pick<HeaderFields, 'difficulty' | 'coinbase' | 'nonce' | 'extraData'> {
  assert(snapshot.hash.equals(parent.hash), "a block is prepared from its parent's snapshot")
  const checkpoint = isCheckpoint(snapshot, parent.number + 1)
  const vote = checkpoint ? undefined : choices.vote
  return {
    difficulty: cliqueDifficulty(snapshot, signer),
    coinbase: vote?.address ?? ZERO_ADDRESS,
    nonce: vote?.authorize ? NONCE_AUTHORIZE : NONCE_DROP,
    extraData: cliqueExtraData(checkpoint ? snapshot.signers : [], choices.vanity),
  }
}
