// Runs an operation on the part of a state that is at hand, and says what else it read.
import { defineJob } from '../../chain/jobs.ts'
import type { Account } from '../../primitives/account.ts'
import { type Bytes, type Hash, type Key, keyOf, ZERO_HASH } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import { EMPTY_TRIE_ROOT } from '../../primitives/keccak.ts'
import type { StateReader } from '../../primitives/world-state.ts'
import { expectDefined } from '../../runtime/errors.ts'
import { DraftState } from '../calls/draft-state.ts'
import type { Operation } from '../calls/operations.ts'
import type { CallSite } from '../calls/site.ts'
import { toRpcError } from '../errors.ts'
import { deadline, type Outcome } from '../local/jobs.ts'

/** What has been proven so far. Every account comes with its code. */
export interface KnownState {
  /** By address. Undefined for one that is proven to be absent. */
  readonly accounts: Map<Key, Account | undefined>
  /** By address and slot together. */
  readonly slots: Map<Key, Hash>
  readonly codes: Map<Key, Bytes>
  readonly blockHashes: Map<number, Hash>
}

export interface Wants {
  /** The slots of each address. */
  readonly accounts: Map<Key, Set<Key>>
  readonly blockHashes: Set<number>
}

export interface PartialRun {
  readonly name: Operation
  readonly input: unknown
  readonly header: Header
  readonly known: KnownState
  readonly gasCap: bigint
  readonly timeoutMs: number
}

/** A run on guesses may wander anywhere, so it is cut short after this many. */
const MAX_GUESSES = 256

/** What is not known reads as empty, so that one run finds many of the things that it needs. */
function guessingReaders({ accounts, slots, codes, blockHashes }: KnownState, wants: Wants) {
  let guesses = 0
  const guess = (): void => {
    if (++guesses > MAX_GUESSES) throw new Error('too much was guessed')
  }
  const want = (address: Key, slot?: Key): undefined => {
    const wanted = wants.accounts.get(address)
    if (!wanted || (slot && !wanted.has(slot))) guess()
    wants.accounts.set(address, slot ? (wanted ?? new Set<Key>()).add(slot) : (wanted ?? new Set()))
  }
  const state: StateReader = {
    account: (address) => (accounts.has(keyOf(address)) ? accounts.get(keyOf(address)) : want(keyOf(address))),
    storage(address, slot) {
      const owner = keyOf(address)
      const isBare = accounts.has(owner) && (accounts.get(owner)?.storageRoot.equals(EMPTY_TRIE_ROOT) ?? true)
      return isBare ? ZERO_HASH : (slots.get(owner + keyOf(slot)) ?? want(owner, keyOf(slot)) ?? ZERO_HASH)
    },
    code: (codeHash) => expectDefined(codes.get(keyOf(codeHash)), "a known account's code"),
  }
  function blockHash(number: number): Hash {
    if (!blockHashes.has(number)) wants.blockHashes.add(number)
    return blockHashes.get(number) ?? ZERO_HASH
  }
  return { state, blockHash }
}

/** Gives an outcome only if nothing was guessed. */
export const runPartially = defineJob(
  import.meta.url,
  'runPartially',
  async (run: PartialRun, { chain, engine }): Promise<Outcome | { readonly wants: Wants }> => {
    // Loaded on first use, so that the main thread does without the EVM.
    const { OPERATIONS } = await import('../calls/operations.ts')
    const wants: Wants = { accounts: new Map(), blockHashes: new Set() }
    const { state, blockHash } = guessingReaders(run.known, wants)
    const site: CallSite = {
      config: chain.config,
      header: run.header,
      state,
      gasCap: run.gasCap,
      scratchState: () => new DraftState(state),
      beneficiary: (block) => engine.beneficiary(block),
      rewards: (block) => engine.rewards(block, []),
      blockHashes: () => blockHash,
      checkTime: deadline(run.timeoutMs),
    }
    let outcome: Outcome
    try {
      outcome = { output: (OPERATIONS[run.name] as (site: CallSite, input: unknown) => unknown)(site, run.input) }
    } catch (error) {
      const { code, message, data } = toRpcError(error)
      outcome = { code, message, data }
    }
    return wants.accounts.size + wants.blockHashes.size > 0 ? { wants } : outcome
  },
)
