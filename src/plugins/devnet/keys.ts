// A devnet's keys are no secret. Each follows from its name, so that every process knows them all.
import { type Address, keccak256 } from '../../plugin/index.ts'
import { addressOf, type PrivateKey, publicKeyOf } from '../../primitives/secp256k1.ts'

export interface KnownAccount {
  readonly key: PrivateKey
  readonly address: Address
}

export const MAX_SIGNERS = 3
const TRAFFIC_SENDERS = 4

export const accountOf = (key: PrivateKey): KnownAccount => ({ key, address: addressOf(publicKeyOf(key)) })

function accountsNamed(kind: string, count: number): KnownAccount[] {
  return Array.from({ length: count }, (_, index) => accountOf(keccak256(Buffer.from(`devnet ${kind} ${index}`))))
}

export const signerAccounts = (): KnownAccount[] => accountsNamed('signer', MAX_SIGNERS)
/** Apart from the users' accounts, whose nonces and balances the background traffic must leave alone. */
export const trafficAccounts = (): KnownAccount[] => accountsNamed('sender', TRAFFIC_SENDERS)
