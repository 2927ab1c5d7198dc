import { writeBlockFile } from '../../chain/files/write.ts'
import { type Bytes, type ChainReader, type CommandContext, KeelsonError } from '../../plugin/index.ts'
import { blockNumber } from './block-number.ts'
import { createProgress } from './progress.ts'

function* rawBlocks(chain: ChainReader, first: number, last: number, onBlock: (number: number) => void) {
  for (let number = first; number <= last; number++) {
    const raw: Bytes | undefined = chain.rawBlock(number)
    if (!raw) throw new KeelsonError('UNKNOWN_BLOCK', `the data directory lacks block ${number}: export a later range`)
    onBlock(number)
    yield raw
  }
}

export async function exportFile(context: CommandContext): Promise<void> {
  const { args, log, signal } = context
  const [path = '', firstText, lastText] = args
  const first = firstText === undefined ? 0 : blockNumber(firstText, 'FIRST')
  const asked = lastText === undefined ? undefined : blockNumber(lastText, 'LAST')
  if (asked !== undefined && first > asked)
    throw new KeelsonError('BAD_USAGE', `FIRST (${first}) is after LAST (${asked})`)

  const { reader } = await context.openChain({ create: false })
  const head = reader.head().number
  const last = asked ?? head
  if (last > head) throw new KeelsonError('BAD_USAGE', `LAST (${last}) is beyond the head, which is block ${head}`)

  const oldest = reader.oldestBlock()
  if (last > 0 && first < oldest) {
    const problem = `blocks 1 to ${oldest - 1} have been dropped (--history.blocks or --history.chain)`
    throw new KeelsonError('UNKNOWN_BLOCK', `${problem}: export a range from block ${oldest} on`)
  }

  const count = last - first + 1
  const progress = createProgress(context, 'Exporting')
  const blocks = rawBlocks(reader, first, last, (number) =>
    progress.update((number - first) / count, { block: number }),
  )
  try {
    await writeBlockFile(path, blocks, { append: asked !== undefined, signal })
  } catch (error) {
    if (signal.aborted) throw new KeelsonError('INTERRUPTED', `the export was interrupted, and ${path} is as it was`)
    throw error
  } finally {
    progress.clear()
  }
  log.info('Exported', { file: path, first, last, blocks: count })
}
