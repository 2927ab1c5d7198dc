import type { TracedCall, Tracer } from '../../evm/tracer.ts'
import { fromBigInt, fromHex, padLeft } from '../../primitives/bytes.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import type { EventLog } from '../../primitives/receipt.ts'

/** ERC-7528: the address that stands for ether as a token. */
const ETHER_ADDRESS = fromHex('0xeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeeee')
const TRANSFER_TOPIC = keccak256(Buffer.from('Transfer(address,address,uint256)'))

export interface NumberedLog {
  readonly log: EventLog
  readonly index: number
}

function transferLog({ kind, from, to, value }: TracedCall): EventLog | undefined {
  if (value === 0n || kind === 'DELEGATECALL' || kind === 'CALLCODE') return undefined
  const topics = [TRANSFER_TOPIC, padLeft(from, 32), padLeft(to, 32)]
  return { address: ETHER_ADDRESS, topics, data: fromBigInt(value, 32) }
}

/** Collects one block's logs, with moves of ether as token transfers if asked. A reverted log keeps its number. */
export function simulatedLogs(withTransfers: boolean): { tracer: Tracer; take(): NumberedLog[] } {
  const logs: NumberedLog[] = []
  const frameStarts: number[] = []
  let count = 0
  const tracer: Tracer = {
    log: (log) => logs.push({ log, index: count++ }),
    enter(call) {
      frameStarts.push(logs.length)
      const log = withTransfers && transferLog(call)
      if (log) tracer.log?.(log)
    },
    exit({ halt }) {
      const start = frameStarts.pop() ?? 0
      if (halt) logs.length = start
    },
  }
  return { tracer, take: () => logs.splice(0) }
}
