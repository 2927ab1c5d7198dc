import { measureDatabase, verifyDatabase } from '../../chain/stored/verify.ts'
import { type ChainReader, type CommandContext, KeelsonError, toHex } from '../../plugin/index.ts'
import { blockNumber } from '../chain-files/block-number.ts'
import { createProgress } from '../chain-files/progress.ts'
import { compactChain } from './compact.ts'
import { objectionTo, rewind } from './rewind.ts'
import { formatBytes, sizeReport } from './sizes.ts'

function describe(chain: ChainReader): string[] {
  const { number, hash } = chain.head()
  const state = chain.stateDownload()
    ? `incomplete, with blocks downloaded up to ${chain.historyHead().number}`
    : `blocks ${chain.oldestState()} to ${number}`
  const bodies = chain.oldestBlock() > 0 ? [`Bodies: blocks ${chain.oldestBlock()} to ${number}`] : []
  return [`Head:  block ${number}, ${toHex(hash)}`, `State: ${state}`, ...bodies]
}

export async function verify({ openChain, stdout, log, signal }: CommandContext): Promise<void> {
  const { reader, jobs } = await openChain({ create: false })
  log.info('Verifying the database', { blocks: reader.historyHead().number + 1 })
  const counts = await jobs.run(verifyDatabase, undefined, { signal }).catch((error) => {
    throw signal.aborted ? new KeelsonError('INTERRUPTED', 'the check was interrupted, and proves nothing') : error
  })
  const { blocks, transactions, accounts, slots, nodes } = counts
  const history = `${blocks} blocks, ${transactions} transactions`
  const verdict = `Sound: ${history}, ${accounts} accounts, ${slots} slots, ${nodes} trie nodes`
  stdout.write(`${[...describe(reader), verdict].join('\n')}\n`)
}

export async function printStats({ openChain, paths, stdout }: CommandContext): Promise<void> {
  const { reader, jobs } = await openChain({ create: false })
  const sizes = sizeReport(paths.chain, await jobs.run(measureDatabase, undefined))
  stdout.write(`${[...describe(reader), '', ...sizes].join('\n')}\n`)
}

export async function compact(context: CommandContext): Promise<void> {
  const { before, after } = await compactChain(context)
  context.stdout.write(`Compacted the database from ${formatBytes(before)} to ${formatBytes(after)}\n`)
}

export async function rewindChain(context: CommandContext): Promise<void> {
  const number = blockNumber(context.args[0] ?? '', 'NUMBER')
  const { reader, writer } = await context.openChain({ create: false })
  const objection = objectionTo(reader, number)
  if (objection) throw new KeelsonError('CANNOT_REWIND', objection)
  const from = reader.head().number
  const progress = createProgress(context, 'Rewinding')
  try {
    await rewind(reader, writer, number, context.signal, (block) =>
      progress.update((from - block) / (from - number), { block }),
    )
  } finally {
    progress.clear()
  }
  const head = reader.head()
  if (head.number > number) throw new KeelsonError('INTERRUPTED', `the rewind was interrupted at block ${head.number}`)
  context.log.info('Rewound the chain', { from, head: head.number, hash: head.hash })
}
