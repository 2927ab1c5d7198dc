import { createHmac, pbkdf2Sync } from 'node:crypto'
import { type Bytes, fromBigInt, toBigInt } from '../../primitives/bytes.ts'
import { CURVE_ORDER, compressPublicKey, type PrivateKey, publicKeyOf } from '../../primitives/secp256k1.ts'

/** geth's, which tools know as the local chain. */
export const DEV_CHAIN_ID = 1337n
export const DEV_ETHER_EACH = 1_000_000n
export const DEV_FUNDS = DEV_ETHER_EACH * 10n ** 18n

/** Known to everyone: Hardhat and Anvil use it too, so their examples and wallets work unchanged. */
export const DEV_MNEMONIC = 'test test test test test test test test test test test junk'

const ACCOUNTS = 10
const BIP39_ROUNDS = 2048
const HARDENED = 2 ** 31
/** m/44'/60'/0'/0 */
const ETHEREUM_PATH = [HARDENED + 44, HARDENED + 60, HARDENED, 0]

interface ExtendedKey {
  readonly key: PrivateKey
  readonly chainCode: Bytes
}

/** BIP-32's step, which adds half of a digest to the parent's key and keeps the other half. */
function extend(parentKey: bigint, chainCode: Bytes | string, data: Bytes): ExtendedKey {
  const digest = createHmac('sha512', chainCode).update(data).digest()
  return { key: fromBigInt((parentKey + toBigInt(digest, 0, 32)) % CURVE_ORDER, 32), chainCode: digest.subarray(32) }
}

function childOf({ key, chainCode }: ExtendedKey, index: number): ExtendedKey {
  const parent = index >= HARDENED ? Buffer.concat([Buffer.of(0), key]) : compressPublicKey(publicKeyOf(key))
  return extend(toBigInt(key), chainCode, Buffer.concat([parent, fromBigInt(BigInt(index), 4)]))
}

export function devKeys(): PrivateKey[] {
  const seed = pbkdf2Sync(DEV_MNEMONIC, 'mnemonic', BIP39_ROUNDS, 64, 'sha512')
  const branch = ETHEREUM_PATH.reduce(childOf, extend(0n, 'Bitcoin seed', seed))
  return Array.from({ length: ACCOUNTS }, (_, index) => childOf(branch, index).key)
}
