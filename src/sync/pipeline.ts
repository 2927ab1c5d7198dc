import { IMPORTS_IN_FLIGHT } from '../chain/import/write-queue.ts'
import type { Refusal } from '../chain/types.ts'
import type { Header } from '../primitives/header.ts'
import { BlockBuffer } from './block-buffer.ts'
import { fetchInto } from './block-parts.ts'
import { Condition } from './condition.ts'
import type { Destination } from './destination.ts'
import type { Round } from './round.ts'

/**
 * Fetches the other parts of consecutive headers and imports the blocks, all three overlapped. Resolves at the end of the
 * headers or at the first refusal. If the source fails, the blocks that are ready are imported first.
 */
export async function downloadBlocks(
  round: Round,
  to: Destination,
  source: AsyncIterable<Header[]>,
): Promise<Refusal | undefined> {
  const { scheduler, signal, progress } = round
  const buffer = new BlockBuffer(
    round.bufferBytes,
    to.parts.map(({ field }) => field),
  )
  const changed = new Condition()
  const gauge = round.env.metrics.gauge({ name: 'sync_buffer_bytes', help: 'Downloaded blocks that wait for import' })
  const fetches = to.parts.map((part) => ({
    part,
    queue: scheduler.queue(fetchInto(buffer, part, round.jobs, () => changed.notify())),
  }))
  let sourceEnded = false
  let sourceFailure: { error: unknown } | undefined
  let refusal: Refusal | undefined

  function enqueue(headers: readonly Header[]): void {
    for (const header of headers) {
      const slot = buffer.add(header)
      for (const { part, queue } of fetches) {
        const empty = part.empty(header)
        if (empty) buffer.fill(slot, part.field, empty)
        else queue.add([slot])
      }
    }
    scheduler.assign()
    changed.notify()
  }

  async function feed(): Promise<void> {
    try {
      for await (const headers of source) {
        enqueue(headers)
        await changed.until(() => buffer.hasRoom, signal)
      }
      sourceEnded = true
    } catch (error) {
      sourceFailure = { error }
    }
    changed.notify()
  }

  async function importBatches(): Promise<void> {
    const isOver = (): boolean => sourceFailure !== undefined || (sourceEnded && buffer.isEmpty)
    while (!refusal && !signal.aborted) {
      if (!buffer.hasReady) {
        if (isOver()) return
        await changed.until(() => buffer.hasReady || isOver() || refusal !== undefined, signal)
        continue
      }
      gauge.set(buffer.bytes)
      const slots = buffer.takeBatch(to.executes)
      changed.notify()
      scheduler.assign()
      const result = await to.store(slots)
      const last = slots[(result.refusal?.index ?? slots.length) - 1]
      if (last) progress.imported(last.header.number, result.gasUsed)
      // The batch after a refused one is refused too, for want of a parent.
      refusal ??= result.refusal
      changed.notify()
    }
  }

  round.tasks.spawn('headers', feed)
  const importers = Array.from({ length: IMPORTS_IN_FLIGHT }, importBatches)
  // The round must outlast them all, even if one throws.
  round.tasks.spawn('imports', () => Promise.allSettled(importers))
  try {
    await Promise.all(importers)
  } finally {
    gauge.set(0)
    for (const { queue } of fetches) scheduler.close(queue)
  }
  signal.throwIfAborted()
  if (sourceFailure && !refusal) throw sourceFailure.error
  return refusal
}
