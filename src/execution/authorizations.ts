import { MAX_NONCE } from '../evm/call-stack.ts'
import type { BlockContext } from '../evm/context.ts'
import { delegationCode } from '../evm/delegation.ts'
import type { LiveAccount } from '../evm/live-account.ts'
import { hasLegacyKey } from '../klaytn/key-rules.ts'
import { type Authorization, recoverAuthority } from '../primitives/authorization.ts'
import { EMPTY_BYTES, isZero } from '../primitives/bytes.ts'
import { liveKeyState } from './account-keys.ts'
import { AUTHORIZATION_GAS } from './transaction-rules.ts'

/** What an authorization costs when its account is already there. The rest of what it was charged comes back. */
const EXISTING_AUTHORITY_GAS = 12_500

/** Whether a key, and not code, controls the account. */
export function isExternallyOwned({ rules }: BlockContext, { code }: LiveAccount): boolean {
  return code.isEmpty || (rules.delegation && code.delegate !== undefined)
}

/** EIP-7702. One that is not valid is passed over, and one that is stays even if the transaction then fails. */
export function applyAuthorization(block: BlockContext, authorization: Authorization): void {
  const { rules, state } = block
  const { chainId, nonce, address } = authorization
  if ((chainId !== 0n && chainId !== rules.chainId) || nonce >= MAX_NONCE) return
  const signer = recoverAuthority(authorization)
  if (!signer) return
  const authority = state.accountAt(signer)
  state.warmAccount(authority.key)
  if (!isExternallyOwned(block, authority) || authority.nonce !== nonce) return
  if (rules.accountKeys && !hasLegacyKey(liveKeyState(state), signer)) return

  if (authority.exists) state.refund += AUTHORIZATION_GAS - EXISTING_AUTHORITY_GAS
  state.setCode(authority, isZero(address) ? EMPTY_BYTES : delegationCode(address))
  state.incrementNonce(authority)
}
