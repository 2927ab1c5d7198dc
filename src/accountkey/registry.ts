// Where a chain keeps its keys: in the storage of one account, so that whatever covers the state covers them.
import { type Address, EMPTY_BYTES, fromHex } from '../primitives/bytes.ts'
import type { GenesisAccount } from '../primitives/genesis.ts'

/** "KEYS" in ASCII. It has no code and no known private key, so only the protocol writes to it. */
export const KEY_REGISTRY: Address = fromHex('0x000000000000000000000000000000004b455953')

/** A genesis is not executed, so one that starts with keys on must hold the registry already, at nonce 1. */
export function withKeyRegistry(alloc: readonly GenesisAccount[]): GenesisAccount[] {
  const given = alloc.find(({ address }) => address.equals(KEY_REGISTRY))
  const blank = { address: KEY_REGISTRY, balance: 0n, code: EMPTY_BYTES, storage: [] }
  return [...alloc.filter((account) => account !== given), { ...blank, ...given, nonce: given?.nonce || 1n }]
}
