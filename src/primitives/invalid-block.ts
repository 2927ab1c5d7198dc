import { KeelsonError } from '../runtime/errors.ts'

/**
 * Which check failed. Honest peers relay blocks before running them, so `execution` is not held against a peer.
 * `body` means that the body does not match the header, which says nothing about the header's own block.
 */
export type BlockCheck = 'encoding' | 'header' | 'seal' | 'body' | 'execution'

/** A block broke a consensus rule, named by `code`. Local faults are never reported this way. */
export class InvalidBlockError extends KeelsonError {
  readonly check: BlockCheck

  constructor(check: BlockCheck, code: string, message: string) {
    super(code, message)
    this.check = check
  }
}

/** The code for a block that is ahead of our clock, and may be valid later. */
export const FUTURE_BLOCK = 'FUTURE_BLOCK'
