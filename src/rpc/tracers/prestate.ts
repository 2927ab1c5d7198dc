// prestateTracer: the state that a transaction needs or, in diff mode, what it changed.

import { contractAddress } from '../../evm/contract-address.ts'
import { delegateOf } from '../../evm/delegation.ts'
import type { TracedState, Tracer } from '../../evm/tracer.ts'
import { KEY_REGISTRY, keySlotsOf, lengthSlotOf } from '../../klaytn/keys/registry.ts'
import { recoverAuthority } from '../../primitives/authorization.ts'
import {
  type Address,
  type Bytes,
  fromBigInt,
  fromHex,
  type Hash,
  type Hex,
  isZero,
  toBigInt,
  toHex,
  toQuantity,
} from '../../primitives/bytes.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import type { KlaytnFields } from '../../primitives/klaytn/types.ts'
import type { JsonObject } from '../json/values.ts'
import { type Access, accessOf } from './access.ts'
import type { PrestateTracerConfig } from './options.ts'
import type { Recorder, TraceContext } from './types.ts'

interface Snapshot {
  readonly balance: bigint
  readonly nonce: bigint
  readonly code: Bytes
  readonly slots: ReadonlyMap<Hex, Hash>
}

const isEmpty = ({ balance, nonce, code }: Snapshot): boolean => balance === 0n && nonce === 0n && code.length === 0

function storageJson(slots: [Hex, Hash][]): JsonObject | undefined {
  return slots.length > 0 ? Object.fromEntries(slots.map(([slot, value]) => [slot, toHex(value)])) : undefined
}

function accountJson(
  { balance, nonce, code }: Snapshot,
  slots: [Hex, Hash][],
  config: PrestateTracerConfig,
): JsonObject {
  const hasCode = code.length > 0
  return {
    balance: toQuantity(balance),
    nonce: Number(nonce) || undefined,
    code: hasCode && !config.disableCode ? toHex(code) : undefined,
    codeHash: hasCode ? toHex(keccak256(code)) : undefined,
    storage: storageJson(slots),
  }
}

/** The slots of `side` that are set, and differ in `other`. */
function changedSlots(side: Snapshot, other: Snapshot): [Hex, Hash][] {
  return [...side.slots].filter(([slot, value]) => !isZero(value) && !other.slots.get(slot)?.equals(value))
}

/** Undefined if nothing changed. */
function changeJson(before: Snapshot, after: Snapshot, config: PrestateTracerConfig): JsonObject | undefined {
  const newCode = !after.code.equals(before.code)
  const change = {
    balance: after.balance === before.balance ? undefined : toQuantity(after.balance),
    nonce: after.nonce === before.nonce ? undefined : Number(after.nonce),
    code: newCode && !config.disableCode ? toHex(after.code) : undefined,
    codeHash: newCode ? toHex(keccak256(after.code)) : undefined,
    storage: storageJson(changedSlots(after, before)),
  }
  const changed = Object.values(change).some((field) => field !== undefined) || changedSlots(before, after).length > 0
  return changed ? change : undefined
}

export function prestateTracer(config: PrestateTracerConfig, context: TraceContext): Recorder {
  const touched = new Map<Hex, Snapshot & { slots: Map<Hex, Hash> }>()
  /** What the current instruction added, which goes again if it fails. */
  let additions: (() => void)[] = []
  let state: TracedState
  let result: JsonObject = {}

  function snapshot(address: Address, slots: Iterable<Hex> = []) {
    const values = new Map([...slots].map((slot) => [slot, state.storage(address, fromHex(slot))]))
    return { balance: state.balance(address), nonce: state.nonce(address), code: state.code(address), slots: values }
  }

  function touch({ address, slot, isCall }: Access): void {
    let account = touched.get(toHex(address))
    if (!account) {
      account = snapshot(address)
      context.spend(2 * account.code.length)
      touched.set(toHex(address), account)
      additions.push(() => touched.delete(toHex(address)))
    }
    if (slot && !config.disableStorage && !account.slots.has(toHex(slot))) {
      const slots = account.slots.set(toHex(slot), state.storage(address, slot))
      additions.push(() => slots.delete(toHex(slot)))
    }
    const delegate = isCall && context.rules.delegation && delegateOf(state.code(address))
    if (delegate) touch({ address: delegate })
  }

  /** The accounts that signed, and their keys in the registry with the room that an update may add. */
  function touchParties({ from, sponsorship, key }: KlaytnFields): void {
    for (const address of sponsorship ? [from, sponsorship.feePayer] : [from]) {
      touch({ address })
      const lengthSlot = lengthSlotOf(address)
      const most = toBigInt(state.storage(KEY_REGISTRY, lengthSlot)) + BigInt(key?.length ?? 0)
      for (const slot of [lengthSlot, ...keySlotsOf(address, fromBigInt(most))]) touch({ address: KEY_REGISTRY, slot })
    }
  }

  function prestate(): JsonObject {
    const shown = [...touched].filter(([, account]) => config.includeEmpty || !isEmpty(account))
    return Object.fromEntries(shown.map(([name, account]) => [name, accountJson(account, [...account.slots], config)]))
  }

  function difference(): JsonObject {
    const pre: JsonObject = {}
    const post: JsonObject = {}
    for (const [name, before] of touched) {
      const address = fromHex(name)
      const after = snapshot(address, before.slots.keys())
      const destroyed = !state.exists(address)
      post[name] = destroyed ? undefined : changeJson(before, after, config)
      if (isEmpty(before) || !(destroyed || post[name])) continue
      pre[name] = accountJson(before, destroyed ? [...before.slots] : changedSlots(before, after), config)
    }
    return { pre, post }
  }

  const hooks: Tracer = {
    startTransaction(tx, sender, traced) {
      state = traced
      touch({ address: tx.to ?? contractAddress(sender, state.nonce(sender)), isCall: true })
      for (const address of [sender, context.beneficiary, ...tx.authorizations.map(recoverAuthority)]) {
        if (address) touch({ address })
      }
      if (tx.klaytn) touchParties(tx.klaytn)
    },
    enter: ({ to }) => touch({ address: to }),
    beforeStep(step) {
      additions = []
      const access = accessOf(step)
      if (access) touch(access)
    },
    afterStep({ halt }) {
      if (halt) for (const undo of additions) undo()
    },
    endTransaction() {
      result = config.diffMode ? difference() : prestate()
    },
  }
  return { hooks, result: () => JSON.stringify(result) }
}
