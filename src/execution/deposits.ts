// EIP-6110: validator deposits, read from the deposit contract's logs.
import { WORD_BYTES, wordsIn } from '../evm/word.ts'
import { type Address, type Bytes, toBigInt } from '../primitives/bytes.ts'
import { InvalidBlockError } from '../primitives/invalid-block.ts'
import { keccak256 } from '../primitives/keccak.ts'
import type { Receipt } from '../primitives/receipt.ts'

const DEPOSIT_TOPIC = keccak256(Buffer.from('DepositEvent(bytes,bytes,bytes,bytes,bytes)'))
/** Public key, withdrawal credentials, amount, signature and index. */
const FIELD_BYTES = [48, 32, 8, 96, 8]
const EVENT_BYTES = 576

const badLayout = (): InvalidBlockError =>
  new InvalidBlockError('execution', 'BAD_DEPOSIT_LOG', "a deposit contract's log is not laid out as EIP-6110 requires")

/** Only the one ABI encoding that the real contract gives is accepted. */
function depositFields(data: Bytes): Bytes[] {
  if (data.length !== EVENT_BYTES) throw badLayout()
  const wordAt = (offset: number): number => Number(toBigInt(data, offset, offset + WORD_BYTES))
  let offset = FIELD_BYTES.length * WORD_BYTES
  return FIELD_BYTES.map((length, index) => {
    if (wordAt(index * WORD_BYTES) !== offset || wordAt(offset) !== length) throw badLayout()
    const start = offset + WORD_BYTES
    offset = start + wordsIn(length) * WORD_BYTES
    return data.subarray(start, start + length)
  })
}

export function depositsIn(receipts: readonly Receipt[], contract: Address): Bytes {
  const fields: Bytes[] = []
  for (const { logs } of receipts) {
    for (const { address, topics, data } of logs) {
      if (address.equals(contract) && topics[0]?.equals(DEPOSIT_TOPIC)) fields.push(...depositFields(data))
    }
  }
  return Buffer.concat(fields)
}
