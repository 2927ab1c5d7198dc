import type { Address, Bytes } from './bytes.ts'
import type { ChainConfig } from './chain-config.ts'
import type { HeaderFields } from './header.ts'
import type { SlotWrite } from './world-state.ts'

export interface GenesisAccount {
  readonly address: Address
  readonly balance: bigint
  readonly nonce: bigint
  readonly code: Bytes
  readonly storage: readonly SlotWrite[]
}

/** A chain's start, with every default filled in. The state root follows from `alloc`. */
export interface Genesis {
  readonly config: ChainConfig
  readonly header: Omit<HeaderFields, 'stateRoot'>
  readonly alloc: readonly GenesisAccount[]
  /** What its file has for other clients and Keelson passes over, in words for a warning. */
  readonly ignored?: readonly string[] | undefined
}
