import { codeKindOf } from '../../klaytn/key-rules.ts'
import { accountKeyFromJson, accountKeyToJson } from '../../klaytn/keys/json.ts'
import { type AccountKey, AccountKeyError, FAIL_KEY } from '../../klaytn/keys/key.ts'
import { KEY_REGISTRY, keyFromSlots, keySlotsOf, lengthSlotOf } from '../../klaytn/keys/registry.ts'
import { decodeAccountKey, encodeAccountKey } from '../../klaytn/keys/rlp.ts'
import { type Address, fromHex, type Hash, type Hex, toHex, toQuantity } from '../../primitives/bytes.ts'
import { toExactJson } from '../../primitives/exact-json.ts'
import { serverError } from '../errors.ts'
import { asBlockOrLatest } from '../eth/select.ts'
import type { JsonObject } from '../json/values.ts'
import { JsonText } from '../json-text.ts'
import { asAddress, asData, asObject, BadValue, type BlockSelector, type Parser, readParams } from '../params.ts'
import { withExactIntegers } from '../request-json.ts'
import type { KlayMethods, OwnMethods } from './types.ts'

const AccountType = { externallyOwned: 1, smartContract: 2 } as const

/** An account at one block. */
interface Place {
  readonly address: Address
  readonly block: { readonly blockHash: Hex; readonly requireCanonical?: boolean | undefined }
}

interface Summary {
  readonly nonce: Hex
  readonly balance: Hex
  readonly isContract: boolean
}

/** Klaytn's SDKs may send a block number as a JSON number. */
const asKlayBlock: Parser<BlockSelector> = (value) =>
  asBlockOrLatest(typeof value === 'number' && Number.isSafeInteger(value) && value >= 0 ? toQuantity(value) : value)

/** Fixes the block by its hash, since a key takes several reads and the head may move between them. */
async function placeOf(own: OwnMethods, params: readonly unknown[]): Promise<Place> {
  const [address, selector] = readParams(params, asAddress, asKlayBlock)
  if (typeof selector === 'object') {
    return { address, block: { blockHash: toHex(selector.hash), requireCanonical: selector.requireCanonical } }
  }
  const name = typeof selector === 'number' ? toQuantity(selector) : selector === 'pending' ? 'latest' : selector
  const header = await own.call<{ hash: Hex } | null>('eth_getHeaderByNumber', [name])
  if (!header) throw serverError('header not found')
  return { address, block: { blockHash: header.hash } }
}

/** Undefined if there is no such account. */
async function readSummary(own: OwnMethods, { address, block }: Place): Promise<Summary | undefined> {
  const read = (method: string): Promise<Hex> => own.call(method, [toHex(address), block])
  const [nonce, balance, code] = await Promise.all([
    read('eth_getTransactionCount'),
    read('eth_getBalance'),
    read('eth_getCode'),
  ])
  if (nonce === '0x0' && balance === '0x0' && code === '0x') return undefined
  return { nonce, balance, isContract: codeKindOf(fromHex(code)) === 'contract' }
}

async function readKey(own: OwnMethods, { address, block }: Place, { isContract }: Summary): Promise<AccountKey> {
  if (isContract) return FAIL_KEY
  const read = async (slot: Hash): Promise<Hash> =>
    fromHex(await own.call<Hex>('eth_getStorageAt', [toHex(KEY_REGISTRY), toHex(slot), block]))
  const length = await read(lengthSlotOf(address))
  return keyFromSlots(length, await Promise.all(keySlotsOf(address, length).map(read)))
}

async function accountJson(own: OwnMethods, place: Place, summary: Summary): Promise<JsonObject> {
  const key = accountKeyToJson(await readKey(own, place, summary))
  const account = { nonce: Number(summary.nonce), balance: summary.balance, humanReadable: false, key }
  if (!summary.isContract) return { accType: AccountType.externallyOwned, account }
  const proof = await own.call<{ storageHash: Hex; codeHash: Hex }>('eth_getProof', [
    toHex(place.address),
    [],
    place.block,
  ])
  // Klaytn gives this one hash in base64.
  const codeHash = fromHex(proof.codeHash).toString('base64')
  const contract = { storageRoot: proof.storageHash, codeHash, codeFormat: 0, vmVersion: 1 }
  return { accType: AccountType.smartContract, account: { ...account, ...contract } }
}

function asKey(read: (value: unknown) => AccountKey): Parser<AccountKey> {
  return (value) => {
    try {
      return read(value)
    } catch (error) {
      throw error instanceof AccountKeyError ? new BadValue(error.message) : error
    }
  }
}

const asKeyJson = asKey((value) => accountKeyFromJson(withExactIntegers(asObject(value))))
const asEncodedKey = asKey((value) => decodeAccountKey(asData(value)))

/** A weight can be too large for a JavaScript number. */
const exactly = (json: unknown): JsonText => new JsonText(toExactJson(json ?? null))

export function accountMethods(own: OwnMethods): KlayMethods {
  const about =
    (describe: (summary: Summary | undefined, place: Place) => unknown) => async (params: readonly unknown[]) => {
      const place = await placeOf(own, params)
      return exactly(await describe(await readSummary(own, place), place))
    }
  return {
    getAccount: about((summary, place) => summary && accountJson(own, place, summary)),
    getAccountKey: about(async (summary, place) => summary && accountKeyToJson(await readKey(own, place, summary))),
    accountCreated: about((summary) => summary !== undefined),
    isContractAccount: about((summary) => summary?.isContract ?? false),
    encodeAccountKey: (params) => toHex(encodeAccountKey(...readParams(params, asKeyJson))),
    decodeAccountKey: (params) => exactly(accountKeyToJson(...readParams(params, asEncodedKey))),
  }
}
