import { type Address, fromKey, type Hash, toBigInt, toHex, toQuantity, ZERO_HASH } from '../../primitives/bytes.ts'
import { expectDefined } from '../../runtime/errors.ts'
import { asCallBlockOverrides, asStateOverrides } from '../calls/override-params.ts'
import type { AccountAnswer, AccountQuery } from '../calls/read.ts'
import { asTransactionRequest } from '../calls/request.ts'
import { asSimulation, SimulationCode } from '../calls/simulation-plan.ts'
import { RpcError } from '../errors.ts'
import { JsonText } from '../json-text.ts'
import {
  asAddress,
  asHash,
  asString,
  type BlockSelector,
  entriesOf,
  invalidParams,
  listOf,
  optional,
  readParams,
} from '../params.ts'
import type { RpcCall } from '../types.ts'
import type { Backend } from './backend.ts'
import { asBlockOrLatest, requireHeader, statePoint } from './select.ts'

/** geth's limit, for eth_getProof and eth_getStorageValues. */
const MAX_SLOTS = 1024
const MAX_SHOWN_CHARACTERS = 80

interface StorageKey {
  readonly slot: Hash
  /** A reply echoes a whole key as it is, and a shorter one as a quantity. */
  readonly isWhole: boolean
}

/** Looser than other hex, since tools write a slot as a quantity, as a word, or in between. */
function asStorageKey(value: unknown): StorageKey {
  const text = asString(value)
  const digits = text.replace(/^0x/i, '')
  const refuse = (problem: string) =>
    invalidParams(`${problem}: ${JSON.stringify(text.slice(0, MAX_SHOWN_CHARACTERS))}`)
  if (digits.length > 64) throw refuse('storage key too long (want at most 32 bytes)')
  if (/[^0-9a-f]/i.test(digits)) throw refuse('invalid hex in storage key')
  return { slot: fromKey(digits.padStart(64, '0')), isWhole: digits.length >= 63 }
}

export async function nextNonce({ pool, source }: Backend, address: Address): Promise<bigint> {
  return (
    pool()?.nextNonce(address) ?? (await source.readAccount({ hash: source.head().hash }, { address })).account.nonce
  )
}

export function addStateMethods(backend: Backend): void {
  const { rpc, source } = backend
  const read = async (selector: BlockSelector, query: AccountQuery): Promise<AccountAnswer> =>
    source.readAccount(await statePoint(backend, selector), query)

  rpc.add('eth_getBalance', async (params) => {
    const [address, selector] = readParams(params, asAddress, asBlockOrLatest)
    return toQuantity((await read(selector, { address })).account.balance)
  })
  rpc.add('eth_getTransactionCount', async (params) => {
    const [address, selector] = readParams(params, asAddress, asBlockOrLatest)
    if (selector === 'pending') return toQuantity(await nextNonce(backend, address))
    return toQuantity((await read(selector, { address })).account.nonce)
  })
  rpc.add('eth_getCode', async (params) => {
    const [address, selector] = readParams(params, asAddress, asBlockOrLatest)
    return toHex((await read(selector, { address, withCode: true })).code)
  })
  rpc.add('eth_getStorageAt', async (params) => {
    const [address, { slot }, selector] = readParams(params, asAddress, asStorageKey, asBlockOrLatest)
    const { values } = await read(selector, { address, slots: [slot] })
    return toHex(expectDefined(values[0], "a slot's value"))
  })
  rpc.add('eth_getStorageValues', async (params) => {
    const [accounts, selector] = readParams(params, entriesOf(asAddress, optional(listOf(asHash), [])), asBlockOrLatest)
    const count = accounts.reduce((sum, [, slots]) => sum + slots.length, 0)
    if (count === 0) throw invalidParams('empty request')
    if (Math.max(count, accounts.length) > MAX_SLOTS) {
      throw new RpcError(SimulationCode.clientLimit, `too many slots (max ${MAX_SLOTS})`)
    }
    const at = await statePoint(backend, selector)
    const entries = accounts.map(async ([address, slots]) => {
      const { values } = await source.readAccount(at, { address, slots })
      return [toHex(address), values.map(toHex)]
    })
    return Object.fromEntries(await Promise.all(entries))
  })
  rpc.add('eth_getProof', async (params, call) => {
    const asKeys = optional(listOf(asStorageKey, MAX_SLOTS), [])
    const [address, keys, selector] = readParams(params, asAddress, asKeys, asBlockOrLatest)
    const { hash } = await requireHeader(source, selector)
    const { account, proof, slots } = await source.prove(
      hash,
      address,
      keys.map(({ slot }) => slot),
      call,
    )
    return {
      address: toHex(address),
      accountProof: proof.map(toHex),
      balance: toQuantity(account?.balance ?? 0n),
      nonce: toQuantity(account?.nonce ?? 0n),
      codeHash: toHex(account?.codeHash ?? ZERO_HASH),
      storageHash: toHex(account?.storageRoot ?? ZERO_HASH),
      storageProof: slots.map(({ slot, value, proof }, index) => ({
        key: keys[index]?.isWhole ? toHex(slot) : toQuantity(toBigInt(slot)),
        value: toQuantity(toBigInt(value)),
        proof: proof.map(toHex),
      })),
    }
  })
}

const CALL_PARAMS = [
  asTransactionRequest,
  asBlockOrLatest,
  optional(asStateOverrides),
  optional(asCallBlockOverrides),
] as const

export function addCallMethods(backend: Backend): void {
  const { rpc, source } = backend
  async function run<Name extends 'call' | 'estimateGas' | 'createAccessList'>(
    name: Name,
    params: readonly unknown[],
    call: RpcCall,
  ) {
    const [request, selector, stateOverrides, blockOverrides] = readParams(params, ...CALL_PARAMS)
    return source.run(
      name,
      await statePoint(backend, selector),
      { request, stateOverrides, blockOverrides },
      undefined,
      call,
    )
  }

  rpc.add('eth_call', (params, call) => run('call', params, call))
  rpc.add('eth_estimateGas', async (params, call) => toQuantity(await run('estimateGas', params, call)))
  rpc.add('eth_createAccessList', (params, call) => run('createAccessList', params, call))
  rpc.add('eth_simulateV1', async (params, call) => {
    const [simulation, selector] = readParams(params, asSimulation, asBlockOrLatest)
    return new JsonText(await source.run('simulate', await statePoint(backend, selector), simulation, undefined, call))
  })
}
