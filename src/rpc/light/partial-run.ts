// Runs an operation on the part of a state that is at hand, and says what else it read.

import { defineJob } from '../../chain/jobs.ts'
import { type Account, EMPTY_ACCOUNT } from '../../primitives/account.ts'
import { type Bytes, fromKey, type Hash, type Key, keyOf, ZERO_HASH } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import { EMPTY_TRIE_ROOT, keccak256 } from '../../primitives/keccak.ts'
import type { StateReader } from '../../primitives/world-state.ts'
import { expectDefined } from '../../runtime/errors.ts'
import { isLoadFailure, lazyModule } from '../../runtime/loading.ts'
import type { Operation } from '../calls/operations.ts'
import { ScratchState } from '../calls/scratch-state.ts'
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

/** What stands in for state that is not known. A run on guesses may wander anywhere, so it is kept short. */
interface Guesses {
  readonly account: Account | undefined
  readonly slot: Hash
  readonly most: number
  readonly gasCap?: bigint
}

/** Returns four words that are small and not zero. */
const AGREEABLE_CODE = fromKey('67010101010101010180808060005260205260405260605260806000f3')
const EMPTY_GUESSES: Guesses = { account: undefined, slot: ZERO_HASH, most: 256 }
/** These get past the checks, such as for a balance or for liquidity, at which a run on empty guesses stops. */
const HOPEFUL_GUESSES: Guesses = {
  account: { ...EMPTY_ACCOUNT, balance: 2n ** 128n, codeHash: keccak256(AGREEABLE_CODE) },
  slot: Buffer.alloc(32, 1),
  most: 16,
  gasCap: 2_000_000n,
}

/** What is not known is guessed, so that one run finds many of the things that it needs. */
function guessingReaders({ accounts, slots, codes, blockHashes }: KnownState, guesses: Guesses, wants: Wants) {
  let count = 0
  const guess = (): void => {
    if (++count > guesses.most) throw new Error('too much was guessed')
  }
  const want = (address: Key, slot?: Key): void => {
    const wanted = wants.accounts.get(address)
    if (!wanted || (slot && !wanted.has(slot))) guess()
    wants.accounts.set(address, slot ? (wanted ?? new Set<Key>()).add(slot) : (wanted ?? new Set()))
  }
  const state: StateReader = {
    account(address) {
      if (accounts.has(keyOf(address))) return accounts.get(keyOf(address))
      want(keyOf(address))
      return guesses.account
    },
    storage(address, slot) {
      const owner = keyOf(address)
      const isBare = accounts.has(owner) && (accounts.get(owner)?.storageRoot.equals(EMPTY_TRIE_ROOT) ?? true)
      const value = isBare ? ZERO_HASH : slots.get(owner + keyOf(slot))
      if (!value) want(owner, keyOf(slot))
      return value ?? guesses.slot
    },
    code: (codeHash) =>
      guesses.account?.codeHash.equals(codeHash)
        ? AGREEABLE_CODE
        : expectDefined(codes.get(keyOf(codeHash)), "a known account's code"),
  }
  function blockHash(number: number): Hash {
    if (!blockHashes.has(number)) wants.blockHashes.add(number)
    return blockHashes.get(number) ?? ZERO_HASH
  }
  return { state, blockHash }
}

/** Loaded on first use, so that the main thread does without the EVM. */
const loadOperations = lazyModule(() => import('../calls/operations.ts'))

/** Gives an outcome only if nothing was guessed. */
export const runPartially = defineJob(
  import.meta.url,
  'runPartially',
  async (run: PartialRun, { chain, engine }): Promise<Outcome | { readonly wants: Wants }> => {
    const { OPERATIONS } = await loadOperations()
    const wants: Wants = { accounts: new Map(), blockHashes: new Set() }
    function runOn(guesses: Guesses): Outcome {
      const { state, blockHash } = guessingReaders(run.known, guesses, wants)
      const site: CallSite = {
        config: chain.config,
        header: run.header,
        state,
        gasCap: guesses.gasCap ?? run.gasCap,
        scratchState: () => new ScratchState(state),
        beneficiary: (block) => engine.beneficiary(block),
        rewards: (block) => engine.rewards(block, []),
        blockHashes: () => blockHash,
        checkTime: deadline(run.timeoutMs),
      }
      try {
        return { output: (OPERATIONS[run.name] as (site: CallSite, input: unknown) => unknown)(site, run.input) }
      } catch (error) {
        if (isLoadFailure(error)) throw error
        const { code, message, data } = toRpcError(error)
        return { code, message, data }
      }
    }
    const outcome = runOn(EMPTY_GUESSES)
    if (wants.accounts.size + wants.blockHashes.size === 0) return outcome
    if ('code' in outcome) runOn(HOPEFUL_GUESSES)
    return { wants }
  },
)
