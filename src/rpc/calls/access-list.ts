import { contractAddress } from '../../evm/contract-address.ts'
import { precompilesAt } from '../../evm/precompiles/index.ts'
import { wordOf } from '../../evm/word.ts'
import { recoverAuthority } from '../../primitives/authorization.ts'
import { type Address, fromKey, type Hash, type Key, keyOf, toQuantity } from '../../primitives/bytes.ts'
import type { AccessListEntry } from '../../primitives/transaction.ts'
import { accessListJson } from '../json/transaction.ts'
import type { JsonObject } from '../json/values.ts'
import { accessOf } from '../tracers/access.ts'
import { type CallInput, prepareCall } from './call.ts'
import { HALT_MESSAGES } from './failure.ts'
import { feeCapFor, type TransactionRequest } from './request.ts'
import type { CallSite } from './site.ts'

class AccessSet {
  /** Addresses and slots together. It only grows. */
  size = 0
  private readonly slots = new Map<Key, Set<Key>>()

  add(address: Address, slot?: Hash): void {
    const slots = this.slots.get(keyOf(address)) ?? new Set()
    const sizeBefore = this.slots.size + slots.size
    this.slots.set(keyOf(address), slot ? slots.add(keyOf(slot)) : slots)
    this.size += this.slots.size + slots.size - sizeBefore
  }

  entries(): AccessListEntry[] {
    return [...this.slots]
      .map(([address, slots]) => ({ address: fromKey(address), storageKeys: [...slots].sort().map(fromKey) }))
      .sort((a, b) => a.address.compare(b.address))
  }
}

/** Unlike other calls, this one takes a tip alone, as a transaction to be signed does. */
function withFeeCap({ header }: CallSite, request: TransactionRequest): TransactionRequest {
  const { maxFeePerGas, maxPriorityFeePerGas: tip } = request
  return maxFeePerGas === undefined && tip ? { ...request, maxFeePerGas: feeCapFor(header, tip) } : request
}

/** A list changes the gas left, and so perhaps the path taken, so the call runs until it finds nothing new. */
export function createAccessList(site: CallSite, input: CallInput): JsonObject {
  const { tx, sender, state, rules, run } = prepareCall(site, { ...input, request: withFeeCap(site, input.request) })
  const recipient = tx.to ?? contractAddress(sender, state.account(sender)?.nonce ?? 0n)
  const authorities = tx.authorizations.flatMap((authorization) => {
    site.checkTime()
    return recoverAuthority(authorization) ?? []
  })
  const warmAnyway = new Set([...[sender, recipient, ...authorities].map(wordOf), ...precompilesAt(rules).keys()])
  const accessed = new AccessSet()
  const note = (address: Address, slot?: Hash): void => {
    if (slot || !warmAnyway.has(wordOf(address))) accessed.add(address, slot)
  }
  for (const { address, storageKeys } of tx.accessList) {
    if (warmAnyway.has(wordOf(address))) continue
    note(address)
    for (const slot of storageKeys) note(address, slot)
  }
  for (;;) {
    const { size } = accessed
    const accessList = accessed.entries()
    const { halt, gasUsed } = run(
      { ...tx, accessList },
      {
        beforeStep(step) {
          const access = accessOf(step)
          if (access) note(access.address, access.slot)
        },
      },
    )
    if (accessed.size > size) continue
    return { accessList: accessListJson(accessList), gasUsed: toQuantity(gasUsed), error: halt && HALT_MESSAGES[halt] }
  }
}
