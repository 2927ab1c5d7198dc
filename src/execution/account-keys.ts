// The key registry, as a block in progress reads and writes it.

import type { JournaledState } from '../evm/journaled-state.ts'
import { hashOfWord, wordOf } from '../evm/word.ts'
import type { KeyState } from '../klaytn/key-rules.ts'
import type { AccountKey } from '../klaytn/keys/key.ts'
import { KEY_REGISTRY, readStoredKey, writesForKey } from '../klaytn/keys/registry.ts'
import type { Address, Hash } from '../primitives/bytes.ts'

/** At nonce 0 the registry would count as empty (EIP-161), and anyone could erase every key by touching it. */
export function openKeyRegistry(state: JournaledState): void {
  const registry = state.accountAt(KEY_REGISTRY)
  if (registry.nonce !== 0n) return
  state.incrementNonce(registry)
  state.endTransaction()
}

function registryReader(state: JournaledState): (slot: Hash) => Hash {
  const registry = state.accountAt(KEY_REGISTRY)
  return (slot) => hashOfWord(registry.slot(wordOf(slot)).current)
}

/** Its reads warm nothing, so they change no gas. */
export function liveKeyState(state: JournaledState): KeyState {
  return {
    storedKey: (address) => readStoredKey(address, registryReader(state)),
    codeKind(address) {
      const { code } = state.accountAt(address)
      if (code.isEmpty) return 'none'
      return code.delegate === undefined ? 'contract' : 'delegation'
    },
  }
}

export function storeKey(state: JournaledState, address: Address, key: AccountKey): void {
  const registry = state.accountAt(KEY_REGISTRY)
  for (const { slot, value } of writesForKey(address, key, registryReader(state))) {
    state.setSlot(registry, registry.slot(wordOf(slot)), wordOf(value))
  }
}
