import type { Address, Hash } from './bytes.ts'
import { keccak256 } from './keccak.ts'
import type { RlpReader } from './rlp-decode.ts'
import { encodeRlp, type RlpValue } from './rlp-encode.ts'
import { MAX_LOW_S, type PrivateKey, recoverAddress, type Signature, sign, splitSignature } from './secp256k1.ts'

export interface AuthorizationFields {
  /** Zero means every chain. */
  readonly chainId: bigint
  readonly address: Address
  readonly nonce: bigint
}

/** EIP-7702: an account's permission to run the code at `address` as its own. */
export interface Authorization extends AuthorizationFields, Signature {}

const AUTHORIZATION_MAGIC = 0x05

function authorizationHash({ chainId, address, nonce }: AuthorizationFields): Hash {
  return keccak256(encodeRlp([chainId, address, nonce], AUTHORIZATION_MAGIC))
}

export function signAuthorization(fields: AuthorizationFields, key: PrivateKey): Authorization {
  return { ...fields, ...splitSignature(sign(authorizationHash(fields), key)) }
}

/** Undefined for a bad signature, which voids the authorization but not its transaction. */
export function recoverAuthority(authorization: Authorization): Address | undefined {
  return authorization.s > MAX_LOW_S ? undefined : recoverAddress(authorizationHash(authorization), authorization)
}

export function authorizationItems({ chainId, address, nonce, yParity, r, s }: Authorization): RlpValue {
  return [chainId, address, nonce, yParity, r, s]
}

export function readAuthorization(reader: RlpReader): Authorization {
  return reader.record((fields) => ({
    chainId: fields.uint(),
    address: fields.address(),
    nonce: fields.uint64(),
    yParity: Number(fields.uint(1)),
    r: fields.uint(),
    s: fields.uint(),
  }))
}
