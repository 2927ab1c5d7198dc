// How EIP-225 lays signers, votes and the seal out in a header.
import { ADDRESS_BYTES, type Address, type Bytes, copyOf, type Hash, type Key, keyOf } from '../../primitives/bytes.ts'
import { createHeader, type Header, type HeaderFields, headerItems } from '../../primitives/header.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { encodeRlp } from '../../primitives/rlp-encode.ts'
import { addressOf, type PrivateKey, recoverPublicKey, type SignatureBytes, sign } from '../../primitives/secp256k1.ts'
import { LruCache } from '../../runtime/lru.ts'
import { invalidSeal } from '../shared-rules.ts'

const VANITY_BYTES = 32
const SEAL_BYTES = 65

export const NONCE_AUTHORIZE: Bytes = Buffer.alloc(8, 0xff)
export const NONCE_DROP: Bytes = Buffer.alloc(8)

/** A header's signer is asked for by its seal check, its header check, its execution and its snapshot. */
const signers = new LruCache<Key, Address>(4096)

/** Extra data with room for the seal. Only a genesis or a checkpoint lists signers. */
export function cliqueExtraData(listed: readonly Address[], vanity?: Bytes): Bytes {
  const prefix = Buffer.alloc(VANITY_BYTES)
  vanity?.copy(prefix)
  return Buffer.concat([prefix, ...listed, Buffer.alloc(SEAL_BYTES)])
}

/** What stands between the vanity and the seal. */
export function signerListBytes({ extraData }: HeaderFields): Bytes {
  return extraData.subarray(VANITY_BYTES, -SEAL_BYTES)
}

/** Ascending and with no repeats, which a genesis need not be. */
export function listedSigners(checkpoint: HeaderFields): Address[] {
  const list = signerListBytes(checkpoint)
  const distinct = new Map<Key, Address>()
  for (let end = ADDRESS_BYTES; end <= list.length; end += ADDRESS_BYTES) {
    const signer = copyOf(list.subarray(end - ADDRESS_BYTES, end))
    distinct.set(keyOf(signer), signer)
  }
  return [...distinct.values()].sort(Buffer.compare)
}

function withoutSeal({ extraData }: HeaderFields): Bytes {
  if (extraData.length < VANITY_BYTES + SEAL_BYTES) throw invalidSeal('extra data is too short to hold a Clique seal')
  return extraData.subarray(0, -SEAL_BYTES)
}

/** What a signer signs: every field of the header's fork, less the seal itself. */
export function cliqueSealHash(header: HeaderFields): Hash {
  return keccak256(encodeRlp(headerItems({ ...header, extraData: withoutSeal(header) })))
}

/** Signs a header whose extra data ends with room for the seal. */
export function sealCliqueHeader(fields: HeaderFields, key: PrivateKey): Header {
  return withCliqueSeal(fields, sign(cliqueSealHash(fields), key))
}

/** The same, for a signature of `cliqueSealHash` that was made elsewhere. */
export function withCliqueSeal(fields: HeaderFields, seal: SignatureBytes): Header {
  return createHeader({ ...fields, extraData: Buffer.concat([withoutSeal(fields), seal]) })
}

/** Who sealed the header, whether or not they were allowed to. Throws `BAD_SEAL`, as for any genesis. */
export function cliqueSigner(header: Header): Address {
  const key = keyOf(header.hash)
  const known = signers.get(key)
  if (known) return known
  const publicKey = recoverPublicKey(cliqueSealHash(header), header.extraData.subarray(-SEAL_BYTES))
  if (!publicKey) throw invalidSeal('the Clique seal is not a valid signature')
  const signer = copyOf(addressOf(publicKey))
  signers.set(key, signer)
  return signer
}
