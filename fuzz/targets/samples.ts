// Valid values of every kind, to make seeds from.
import { type AccountKey, FAIL_KEY, KeyType, LEGACY_KEY, NIL_KEY } from '../../src/klaytn/keys/key.ts'
import { encodeAccountKey } from '../../src/klaytn/keys/rlp.ts'
import { signAsFeePayer, signKlaytnTransaction } from '../../src/klaytn/signing.ts'
import { signAuthorization } from '../../src/primitives/authorization.ts'
import { FeeDelegation, KlaytnType } from '../../src/primitives/klaytn/types.ts'
import { publicKeyOf } from '../../src/primitives/secp256k1.ts'
import { BLANK_TRANSACTION, type Transaction, TxType } from '../../src/primitives/transaction.ts'
import { signTransaction } from '../../src/primitives/transaction-codec.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { SCRIBE, type TestAccount, testAccount } from '../../src/testing/block-filler.ts'

const random = seededRandom('samples')
export const [ANN, BOB] = [testAccount(random), testAccount(random)]

const single: AccountKey = { type: KeyType.public, publicKey: publicKeyOf(ANN.key) }
const multiSig: AccountKey = {
  type: KeyType.weightedMultiSig,
  threshold: 2n,
  keys: [ANN, BOB].map(({ key }) => ({ weight: 1n, publicKey: publicKeyOf(key) })),
}
export const ROLE_KEY: AccountKey = { type: KeyType.roleBased, roles: [single, multiSig, LEGACY_KEY] }
export const ACCOUNT_KEYS: readonly AccountKey[] = [NIL_KEY, LEGACY_KEY, FAIL_KEY, single, multiSig, ROLE_KEY]

/** One of each type, for chain 1337. */
export function sampleTransactions({ key, address }: TestAccount = ANN, nonce = 0n): Transaction[] {
  const price = 10n ** 10n
  const common = { chainId: 1337n, nonce, gasLimit: 300_000n, to: SCRIBE.address, data: Buffer.alloc(64, 1) }
  const fields = {
    ...BLANK_TRANSACTION,
    ...common,
    maxFeePerGas: price,
    maxPriorityFeePerGas: price,
    maxFeePerBlobGas: price,
    accessList: [{ address, storageKeys: [Buffer.alloc(32, 2)] }],
    blobHashes: [Buffer.alloc(32, 1)],
    authorizations: [signAuthorization({ chainId: 1337n, address: SCRIBE.address, nonce: 0n }, BOB.key)],
  }
  const klaytn = Object.values(KlaytnType).map((base, index) => {
    const delegation = Object.values(FeeDelegation)[index % 3] ?? 0
    const to = base === KlaytnType.smartContractDeploy ? undefined : common.to
    const request = { ...common, to, type: base + delegation, from: address, gasPrice: price, feeRatio: 30 }
    const tx = signKlaytnTransaction({ ...request, key: encodeAccountKey(ROLE_KEY) }, [key])
    return delegation === FeeDelegation.none ? tx : signAsFeePayer(tx, address, [key])
  })
  return [...Object.values(TxType).map((type) => signTransaction({ ...fields, type }, key)), ...klaytn]
}
