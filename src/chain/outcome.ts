import type { BlockOutcome } from '../execution/block.ts'
import { logsBloom, mergeBlooms } from '../primitives/bloom.ts'
import { type Bytes, toHex } from '../primitives/bytes.ts'
import type { HeaderFields } from '../primitives/header.ts'
import { InvalidBlockError } from '../primitives/invalid-block.ts'
import { encodeReceipt, type Receipt } from '../primitives/receipt.ts'
import { requestsHash } from '../primitives/requests.ts'
import type { WorldState } from '../primitives/world-state.ts'
import { listRoot } from '../trie/roots.ts'

type OutcomeFields = Pick<HeaderFields, 'gasUsed' | 'logsBloom' | 'receiptsRoot' | 'requestsHash' | 'stateRoot'>

/** The header fields that commit to a block's receipts. */
export function receiptRoots(receipts: readonly Receipt[]): Pick<HeaderFields, 'logsBloom' | 'receiptsRoot'> {
  const blooms = receipts.map((receipt) => logsBloom(receipt.logs))
  return {
    logsBloom: mergeBlooms(blooms),
    receiptsRoot: listRoot(receipts.map((receipt, index) => encodeReceipt(receipt, blooms[index]))),
  }
}

/** The header fields that follow from executing a block. */
export function outcomeFields(outcome: BlockOutcome, state: Pick<WorldState, 'root'>): OutcomeFields {
  return {
    gasUsed: outcome.gasUsed,
    ...receiptRoots(outcome.receipts),
    requestsHash: outcome.requests && requestsHash(outcome.requests),
    stateRoot: state.root(),
  }
}

// Causes come before their effects, so that the first mismatch is the most telling.
const CHECKS: readonly [field: keyof OutcomeFields, code: string, name: string][] = [
  ['gasUsed', 'GAS_USED_MISMATCH', 'gas used'],
  ['logsBloom', 'BLOOM_MISMATCH', 'logs bloom'],
  ['receiptsRoot', 'RECEIPTS_ROOT_MISMATCH', 'receipts root'],
  ['requestsHash', 'REQUESTS_HASH_MISMATCH', 'requests hash'],
  ['stateRoot', 'STATE_ROOT_MISMATCH', 'state root'],
]

const show = (value: bigint | Bytes | undefined): string =>
  typeof value === 'object' ? toHex(value) : `${value ?? 'none'}`

export function verifyOutcome(header: HeaderFields, outcome: BlockOutcome, state: Pick<WorldState, 'root'>): void {
  const actual = outcomeFields(outcome, state)
  for (const [field, code, name] of CHECKS) {
    const [claimed, found] = [show(header[field]), show(actual[field])]
    if (claimed === found) continue
    const detail = field === 'logsBloom' ? 'does not match its logs' : `is ${claimed}, but execution gives ${found}`
    throw new InvalidBlockError('execution', code, `its ${name} ${detail}`)
  }
}
