import { toHex, ZERO_HASH } from '../../src/primitives/bytes.ts'

/**
 * Takes out of geth's reply the two things in which it is known to differ. It adds detail to the name of some failures,
 * and it reports an account that exists neither before nor after a transaction as changed, to a code hash of zero.
 */
export const withoutQuirks = (reply) =>
  JSON.parse(JSON.stringify(reply), (key, item) => {
    if (JSON.stringify(item) === `{"codeHash":"${toHex(ZERO_HASH)}"}`) return undefined
    if (key !== 'error' || typeof item !== 'string') return item
    const name = item.replace(/^out of gas: (write protection)/, '$1')
    return name.replace(/^(out of gas|invalid opcode|stack underflow)\b.*/, '$1')
  })
