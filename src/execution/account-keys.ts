import { KEY_REGISTRY } from '../accountkey/registry.ts'
import type { JournaledState } from '../evm/journaled-state.ts'

/** At nonce 0 the registry would count as empty (EIP-161), and anyone could erase every key by touching it. */
export function openKeyRegistry(state: JournaledState): void {
  const registry = state.accountAt(KEY_REGISTRY)
  if (registry.nonce !== 0n) return
  state.incrementNonce(registry)
  state.endTransaction()
}
