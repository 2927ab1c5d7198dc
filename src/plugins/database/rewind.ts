import { type ChainReader, type ChainWriter, KeelsonError, type PluginContext } from '../../plugin/index.ts'
import { serverError } from '../../rpc/errors.ts'
import { asIndex, readParams } from '../../rpc/params.ts'
import { expectDefined } from '../../runtime/errors.ts'

/** One commit, of a few seconds at most, so that a long rewind can be stopped and needs little memory. */
const STEP_BLOCKS = 256

/** Why the head cannot go back to this block, if it cannot. */
export function objectionTo(chain: ChainReader, number: number): string | undefined {
  const [head, oldest] = [chain.head().number, chain.oldestState()]
  if (chain.stateDownload()) return 'the chain has no state to rewind: it is light, or its sync is unfinished'
  if (number > head) return `block ${number} is beyond the head, which is block ${head}`
  const { oldestFork } = chain.history()
  if (number < oldestFork && oldestFork > oldest)
    return `older blocks are not kept (--history.blocks): rewind no further than block ${oldestFork}`
  if (number >= oldest) return undefined
  return `the oldest state kept is block ${oldest}'s: rewind no further than that, or sync a new data directory`
}

/** Stops early if the signal aborts. */
export async function rewind(
  chain: ChainReader,
  writer: ChainWriter,
  number: number,
  signal: AbortSignal,
  onStep?: (reached: number) => void,
): Promise<void> {
  for (let reached = chain.head().number; reached > number && !signal.aborted; ) {
    // A running node may have been reorged meanwhile.
    reached = Math.max(number, Math.min(reached, chain.head().number) - STEP_BLOCKS)
    const refusal = await writer.setHead({ head: expectDefined(chain.canonicalHash(reached), `block ${reached}`) })
    if (refusal) throw new KeelsonError(refusal.code, refusal.message)
    onStep?.(reached)
  }
}

export function addSetHead({ rpc, chain, node, log, signal }: PluginContext): void {
  rpc.add('debug_setHead', async (params) => {
    const [number] = readParams(params, asIndex)
    const objection = objectionTo(chain, number)
    if (objection) throw serverError(objection)
    node.sync.dropTarget()
    await rewind(chain, node.writer, number, signal)
    log.warn('Rewound the chain', { head: chain.head().number })
    return null
  })
}
