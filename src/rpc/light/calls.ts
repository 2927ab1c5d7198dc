import type { JobRunner } from '../../chain/jobs.ts'
import type { LightClient } from '../../light/client.ts'
import { EMPTY_BYTES, fromKey, keyOf } from '../../primitives/bytes.ts'
import type { Header } from '../../primitives/header.ts'
import { EMPTY_CODE_HASH } from '../../primitives/keccak.ts'
import { limitExceeded, RpcError } from '../errors.ts'
import { runTimed } from '../local/source.ts'
import type { RpcCall } from '../types.ts'
import { type KnownState, type PartialRun, runPartially, type Wants } from './partial-run.ts'

export interface CallParts {
  readonly light: LightClient
  readonly jobs: JobRunner
}

/** Each round goes one step further down a chain of reads that depend on each other. */
const MAX_ROUNDS = 128
/** About what 50 million gas can read. */
const MAX_READS = 25_000

async function fetchInto(known: KnownState, { state, headers }: LightClient, header: Header, wants: Wants) {
  const queries = Array.from(wants.accounts, ([address, slots]) => ({
    address: fromKey(address),
    slots: Array.from(slots, fromKey),
    withCode: true,
  }))
  async function fetchHashes(): Promise<void> {
    // The oldest first, which fetches the headers of all the others.
    for (const number of [...wants.blockHashes].sort((a, b) => a - b)) {
      known.blockHashes.set(number, await headers.ancestorHash(header, number))
    }
  }
  const [accounts] = await Promise.all([state.read(header, queries), fetchHashes()])
  for (const { address, account, code, slots } of accounts) {
    known.accounts.set(keyOf(address), account)
    if (account) known.codes.set(keyOf(account.codeHash), code)
    for (const { slot, value } of slots) known.slots.set(keyOf(address) + keyOf(slot), value)
  }
}

/** Runs an operation again and again, fetching all that each run lacked, until one has read only proven state. */
export async function runOnProvenState(
  parts: CallParts,
  run: Omit<PartialRun, 'known'>,
  call?: RpcCall,
): Promise<unknown> {
  const known: KnownState = {
    accounts: new Map(),
    slots: new Map(),
    codes: new Map([[keyOf(EMPTY_CODE_HASH), EMPTY_BYTES]]),
    blockHashes: new Map(),
  }
  for (let round = 0; round < MAX_ROUNDS && known.accounts.size + known.slots.size <= MAX_READS; round++) {
    const result = await runTimed(parts, runPartially, { ...run, known }, run.timeoutMs, call)
    if ('output' in result) return result.output
    if ('code' in result) throw new RpcError(result.code, result.message, result.data)
    await fetchInto(known, parts.light, run.header, result.wants)
  }
  throw limitExceeded(`a light client fetches a call's state in at most ${MAX_ROUNDS} rounds and ${MAX_READS} reads`)
}
