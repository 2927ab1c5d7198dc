import { codeKindOf, type KeyState } from '../klaytn/key-rules.ts'
import type { AccountKey } from '../klaytn/keys/key.ts'
import { KEY_REGISTRY, keyFromSlots, keySlotsOf, lengthSlotOf } from '../klaytn/keys/registry.ts'
import { type Address, type Hash, keyOf, ZERO_HASH } from '../primitives/bytes.ts'
import type { Header } from '../primitives/header.ts'
import { sponsoredCost } from '../primitives/klaytn/types.ts'
import { expectDefined } from '../runtime/errors.ts'
import { checkEntryKeys } from '../txpool/klaytn-keys.ts'
import { rejection } from '../txpool/rejection.ts'
import type { PooledTransaction, Verdict } from '../txpool/types.ts'
import type { ProvenState } from './proven-state.ts'

async function provenKey(state: ProvenState, header: Header, address: Address): Promise<AccountKey> {
  const read = async (slots: readonly Hash[]): Promise<Hash[]> =>
    (await state.readOne(header, { address: KEY_REGISTRY, slots })).slots.map(({ value }) => value)
  const [length = ZERO_HASH] = await read([lengthSlotOf(address)])
  return keyFromSlots(length, await read(keySlotsOf(address, length)))
}

/** What a full node's pool checks on a chain with account keys, against the proven state. */
export async function checkProvenKeys(
  { tx, sender }: PooledTransaction,
  state: ProvenState,
  header: Header,
): Promise<Verdict | undefined> {
  const feePayer = tx.klaytn?.sponsorship?.feePayer
  const addresses = [sender, feePayer, tx.klaytn && tx.to].filter((address) => address !== undefined)
  const proving = addresses.map(async (address) => {
    const [proven, key] = await Promise.all([
      state.readOne(header, { address, withCode: true }),
      provenKey(state, header, address),
    ])
    return [keyOf(address), { ...proven, key }] as const
  })
  const parties = new Map(await Promise.all(proving))
  const party = (address: Address) => expectDefined(parties.get(keyOf(address)), 'a party to a transaction')
  const keys: KeyState = {
    codeKind: (address) => codeKindOf(party(address).code),
    storedKey: (address) => party(address).key,
  }
  const objection = checkEntryKeys({ tx, sender }, keys)
  if (objection) return objection
  const balance = (feePayer && party(feePayer).account?.balance) ?? 0n
  const cost = sponsoredCost(tx)
  return cost > balance ? rejection('FEE_PAYER_FUNDS', `balance ${balance}, tx cost ${cost}`) : undefined
}
