import { createRequire } from 'node:module'
import type * as Secp256k1 from 'secp256k1'
import { assureFreeFiles } from '../runtime/loading.ts'
import type { Random } from '../runtime/random.ts'
import { type Address, asBytes, type Bytes, fromBigInt, type Hash, toBigInt } from './bytes.ts'
import { keccak256 } from './keccak.ts'

/** 64 bytes, x then y, as node IDs and addresses use it. */
export type PublicKey = Bytes
export type PrivateKey = Bytes
/** 65 bytes: r, s and the recovery ID. */
export type SignatureBytes = Bytes

export interface Signature {
  readonly r: bigint
  readonly s: bigint
  readonly yParity: number
}

export const CURVE_ORDER = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n
/** EIP-2 refuses a larger `s`, which would make signatures malleable. */
export const MAX_LOW_S = CURVE_ORDER / 2n

function loadCurve(): { curve: typeof Secp256k1; native: boolean } {
  const require = createRequire(import.meta.url)
  try {
    return { curve: require('secp256k1/bindings.js'), native: true }
  } catch {
    // A passing want of descriptors must not leave this thread slow for good.
    assureFreeFiles()
    return { curve: require('secp256k1/elliptic.js'), native: false }
  }
}

const { curve, native } = loadCurve()

/** False where the package has no binary for this platform and runs in JavaScript, many times slower. */
export const hasNativeSecp256k1: boolean = native

const UNCOMPRESSED_TAG = Buffer.of(4)
const tagged = (key: PublicKey): Bytes => Buffer.concat([UNCOMPRESSED_TAG, key])
const untagged = (key: Uint8Array): PublicKey => asBytes(key).subarray(1)

export function isPrivateKey(bytes: Bytes): boolean {
  return bytes.length === 32 && curve.privateKeyVerify(bytes)
}

export function isPublicKey(bytes: Bytes): boolean {
  return bytes.length === 64 && curve.publicKeyVerify(tagged(bytes))
}

export function generatePrivateKey(random: Random): PrivateKey {
  for (;;) {
    const key = random.bytes(32)
    if (isPrivateKey(key)) return key
  }
}

export function publicKeyOf(key: PrivateKey): PublicKey {
  return untagged(curve.publicKeyCreate(key, false))
}

export function addressOf(key: PublicKey): Address {
  return keccak256(key).subarray(12)
}

export function compressPublicKey(key: PublicKey): Bytes {
  return asBytes(curve.publicKeyConvert(tagged(key), true))
}

/** Undefined unless the 33 bytes are a point on the curve. */
export function decompressPublicKey(compressed: Bytes): PublicKey | undefined {
  if (compressed.length !== 33 || !curve.publicKeyVerify(compressed)) return undefined
  return untagged(curve.publicKeyConvert(compressed, false))
}

/** The x coordinate of the shared point. Throws unless `isPublicKey(theirs)`. */
export function sharedSecret(ours: PrivateKey, theirs: PublicKey): Bytes {
  return asBytes(curve.ecdh(tagged(theirs), ours, { hashfn: (x) => Uint8Array.from(x) }, new Uint8Array(32)))
}

export function sign(hash: Hash, key: PrivateKey): SignatureBytes {
  const { signature, recid } = curve.ecdsaSign(hash, key)
  return Buffer.concat([signature, Buffer.of(recid)])
}

/** Checks 64 bytes of r and s. A high `s` is refused. */
export function verify(hash: Hash, signature: Bytes, key: PublicKey): boolean {
  try {
    return curve.ecdsaVerify(signature, hash, tagged(key))
  } catch {
    return false
  }
}

/** Undefined for a signature that no key made. A high `s` is accepted: whether it is allowed depends on the use. */
export function recoverPublicKey(hash: Hash, signature: SignatureBytes): PublicKey | undefined {
  if (signature.length !== 65) return undefined
  try {
    return untagged(
      curve.ecdsaRecover(signature.subarray(0, 64), signature[64] as number, hash, false, Buffer.allocUnsafe),
    )
  } catch {
    return undefined
  }
}

export function splitSignature(bytes: SignatureBytes): Signature {
  return { r: toBigInt(bytes, 0, 32), s: toBigInt(bytes, 32, 64), yParity: bytes[64] as number }
}

export function recoverSigner(hash: Hash, { r, s, yParity }: Signature): PublicKey | undefined {
  if (yParity !== 0 && yParity !== 1) return undefined
  return recoverPublicKey(hash, Buffer.concat([fromBigInt(r, 32), fromBigInt(s, 32), Buffer.of(yParity)]))
}

export function recoverAddress(hash: Hash, signature: Signature): Address | undefined {
  const key = recoverSigner(hash, signature)
  return key && addressOf(key)
}
