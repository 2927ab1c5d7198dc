import type { Precompiles } from '../../evm/precompiles/precompile.ts'
import { wordOf } from '../../evm/word.ts'
import { EMPTY_ACCOUNT } from '../../primitives/account.ts'
import { toChecksumAddress } from '../../primitives/checksum-address.ts'
import { type HeaderFields, isProofOfStake } from '../../primitives/header.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import type { AccountWrite, StateReader } from '../../primitives/world-state.ts'
import { serverError } from '../errors.ts'
import type { BlockOverrides, StateOverrides } from './override-params.ts'

export function overrideHeader(header: HeaderFields, overrides: BlockOverrides): HeaderFields {
  return {
    ...header,
    number: overrides.number ?? header.number,
    // No difficulty is what marks a block as past the merge.
    difficulty: isProofOfStake(header) ? 0n : (overrides.difficulty ?? header.difficulty),
    timestamp: overrides.time ?? header.timestamp,
    gasLimit: overrides.gasLimit ?? header.gasLimit,
    coinbase: overrides.feeRecipient ?? header.coinbase,
    mixHash: overrides.prevRandao ?? header.mixHash,
    baseFeePerGas: overrides.baseFeePerGas ?? header.baseFeePerGas,
  }
}

export function overrideWrites(state: StateReader, overrides: StateOverrides): AccountWrite[] {
  return overrides.flatMap(([address, { balance, nonce, code, state: whole, stateDiff }]) => {
    const slots = whole ?? stateDiff
    if ((balance ?? nonce ?? code ?? slots) === undefined) return []
    const before = state.account(address) ?? EMPTY_ACCOUNT
    const account = {
      balance: balance ?? before.balance,
      nonce: nonce ?? before.nonce,
      codeHash: code ? keccak256(code) : before.codeHash,
    }
    const writes = (slots ?? []).map(([slot, value]) => ({ slot, value }))
    return { address, account, code, clearStorage: whole !== undefined, slots: writes }
  })
}

/** An overridden precompile becomes an ordinary account, and its function may move elsewhere. */
export function overridePrecompiles(standard: Precompiles, overrides: StateOverrides): Precompiles {
  if (overrides.length === 0) return standard
  const precompiles = new Map(standard)
  for (const [address, { movePrecompileToAddress: target }] of overrides.toSorted(([a], [b]) => a.compare(b))) {
    const precompile = standard.get(wordOf(address))
    precompiles.delete(wordOf(address))
    if (!target) continue
    if (!precompile) throw serverError(`account ${toChecksumAddress(address)} is not a precompile`)
    if (overrides.some(([other]) => other.equals(target))) {
      throw serverError(`account ${toChecksumAddress(target)} is already overridden`)
    }
    precompiles.set(wordOf(target), precompile)
  }
  return precompiles
}
