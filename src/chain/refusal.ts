import { type Bytes, toHex } from '../primitives/bytes.ts'
import type { ChainConfig } from '../primitives/chain-config.ts'
import { type BlockId, type Header, idOf } from '../primitives/header.ts'
import { FUTURE_BLOCK, InvalidBlockError } from '../primitives/invalid-block.ts'
import { DecodeError, readList } from '../primitives/rlp-decode.ts'
import type { Refusal } from './types.ts'

/** A refusal before it is given its position in a request. */
export type Reason = Omit<Refusal, 'index'>

const nameOf = ({ number, hash }: BlockId): string => `block ${number} (${toHex(hash)})`

/** Turns a broken rule into a reason. Any other error is a local fault, and is thrown again. */
export function reasonFor(error: unknown, block: BlockId): Reason {
  if (!(error instanceof InvalidBlockError)) throw error
  const kind = error.code === FUTURE_BLOCK ? 'future' : 'invalid'
  const message = `${nameOf(block)} is ${kind === 'future' ? 'not valid yet' : 'invalid'}: ${error.message}`
  return { kind, block: idOf(block), check: error.check, code: error.code, message }
}

export function unknownParent(header: Header): Reason {
  const message = `${nameOf(header)} does not follow any stored block: its parent ${toHex(header.parentHash)} is missing`
  return { kind: 'unknown-parent', block: idOf(header), code: 'UNKNOWN_PARENT', message }
}

export function noState(): Reason {
  const message = 'no block can be executed until the state has been downloaded'
  return { kind: 'unknown-parent', block: undefined, code: 'NO_STATE', message }
}

export function tooDeep(block: BlockId, oldestState: number): Reason {
  const message = `${nameOf(block)} leaves the chain before block ${oldestState}, the oldest state kept (--history.state)`
  return { kind: 'too-deep', block: idOf(block), code: 'REORG_TOO_DEEP', message }
}

export function beforeKeptBlocks(block: BlockId, oldestFork: number): Reason {
  const message = `${nameOf(block)} leaves the chain before block ${oldestFork}, and older blocks are not kept (--history.blocks)`
  return { ...tooDeep(block, oldestFork), message }
}

export function unsupportedFork(config: ChainConfig, timestamp: bigint, block?: BlockId): Reason | undefined {
  const fork = config.unsupportedFork
  if (!fork || timestamp < fork.time) return undefined
  const subject = block ? nameOf(block) : 'the next block'
  const message = `${subject} is in the ${fork.name} fork, whose rules this release lacks: upgrade Keelson to go on`
  return { kind: 'unsupported-fork', block: block && idOf(block), code: 'UNSUPPORTED_FORK', message }
}

const FIELDS_BEFORE_TIMESTAMP = 11

/** A fork that we lack may have changed the encoding, and its blocks are not to be called invalid for that. */
export function undecodable(error: unknown, config: ChainConfig, rawHeader: () => Bytes, block?: BlockId): Reason {
  if (!(error instanceof DecodeError)) throw error
  const message = `${block ? nameOf(block) : 'a block'} is malformed: ${error.message}`
  const malformed: Reason = {
    kind: 'invalid',
    block: block && idOf(block),
    check: 'encoding',
    code: error.code,
    message,
  }
  try {
    const fields = readList(rawHeader())
    for (let i = 0; i < FIELDS_BEFORE_TIMESTAMP; i++) fields.skip()
    return unsupportedFork(config, fields.uint64(), block) ?? malformed
  } catch {
    return malformed
  }
}
