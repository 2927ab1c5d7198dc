import type { GenesisAccount } from '../primitives/genesis.ts'
import { EMPTY_TRIE_ROOT, keccak256 } from '../primitives/keccak.ts'
import { BlockState } from './block-state.ts'
import { EMPTY_SOURCE } from './source.ts'

/** A state that holds these accounts and has no database behind it. */
export function createMemoryState(alloc: readonly GenesisAccount[]): BlockState {
  const allocation = new BlockState(EMPTY_SOURCE, EMPTY_TRIE_ROOT)
  allocation.apply(
    alloc.map(({ address, balance, nonce, code, storage }) => ({
      address,
      account: { balance, nonce, codeHash: keccak256(code) },
      code,
      clearStorage: false,
      slots: storage,
    })),
  )
  allocation.root()
  return allocation
}
