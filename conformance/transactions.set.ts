// Whether an encoded transaction is valid on each fork, with no state to run on.

import { checkTransaction, InvalidTransactionError } from '../src/execution/transaction-rules.ts'
import { fromHex } from '../src/primitives/bytes.ts'
import { BLANK_HEADER } from '../src/primitives/header.ts'
import { DecodeError } from '../src/primitives/rlp-decode.ts'
import { rulesAt } from '../src/primitives/rules.ts'
import { maxCost } from '../src/primitives/transaction.ts'
import { decodeTransaction, recoverSender } from '../src/primitives/transaction-codec.ts'
import type { ConformanceSet } from './set.ts'
import { unitCases } from './support/files.ts'
import { configOf, expectSame } from './support/fixtures.ts'

interface Vector {
  readonly txbytes: string
  readonly result: Record<string, { exception?: string; hash: string; sender: string; intrinsicGas: string }>
}

const MAX_BALANCE = 2n ** 256n - 1n

/** Gives what the node learns of a valid transaction, or why it is not one. */
function examine(txbytes: string, fork: string) {
  try {
    const tx = decodeTransaction(fromHex(txbytes))
    const gas = checkTransaction(rulesAt(configOf(fork), BLANK_HEADER), tx).initial
    if (maxCost({ ...tx, value: 0n }) > MAX_BALANCE) return 'no account could pay for its gas'
    const sender = recoverSender(tx)
    return sender ? { hash: tx.hash, sender, gas } : 'its signature is not valid'
  } catch (error) {
    if (error instanceof InvalidTransactionError || error instanceof DecodeError) return error.message
    throw error
  }
}

function check({ txbytes, result }: Vector): void {
  for (const [fork, expected] of Object.entries(result)) {
    const found = examine(txbytes, fork)
    if (typeof found === 'string') {
      if (expected.exception) continue
      throw new Error(`it was refused on ${fork}: ${found}`)
    }
    if (expected.exception) throw new Error(`it was accepted on ${fork} (${expected.exception})`)
    expectSame(`the hash on ${fork}`, found.hash, expected.hash)
    expectSame(`the sender on ${fork}`, found.sender, expected.sender)
    expectSame(`the intrinsic gas on ${fork}`, found.gas, BigInt(expected.intrinsicGas))
  }
}

export default { name: 'unit/transactions', cases: () => unitCases('TransactionTests', check) } satisfies ConformanceSet
