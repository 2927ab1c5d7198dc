import { type ChainBatch, type FollowedBlock, type Hash, type PluginContext, sleep, toHex } from '../../plugin/index.ts'
import { abortable } from '../../runtime/abortable.ts'
import { codeOf, messageOf } from '../../runtime/errors.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import { destinationOf } from './destination.ts'
import type { natsFlags } from './flags.ts'
import { messagesOf } from './messages.ts'
import { nextStep } from './next-step.ts'
import { FOREIGN_STREAM, foreignStream, openStream, type Position, type Stream } from './stream.ts'

type Context = PluginContext<typeof natsFlags>

const FIRST_RETRY_MS = 250
const MAX_RETRY_MS = 10 * SECOND_MS
const POSITION_KEY = 'position'

/** From the batch, or from the chain when a crash or a restored broker has left the stream somewhere else. */
function findBlock({ chain }: Context, { applied, reverted }: ChainBatch, hash: Hash): FollowedBlock {
  const delivered = [...applied, ...reverted].find(({ header }) => header.hash.equals(hash))
  if (delivered) return delivered
  const block = chain.block(hash)
  const [receipts, senders] = block?.transactions.length === 0 ? [[], []] : [chain.receipts(hash), chain.senders(hash)]
  if (block && receipts && senders) return { ...block, receipts, senders }
  throw foreignStream(`needs the block ${toHex(hash)}, which this node no longer has`)
}

/**
 * The follower sets the pace, but the stream's last message decides what comes next. The follower's cursor cannot
 * commit together with the broker, so after a crash only the stream knows what was published.
 */
export function startPublisher(context: Context): void {
  const { settings, chain, store, clock, log, metrics } = context
  const destination = destinationOf(settings)
  const from = settings['nats.from']
  const published = metrics.counter({ name: 'nats_messages_total', help: 'Messages published', labels: ['action'] })
  const failures = metrics.counter({ name: 'nats_failures_total', help: 'Failed attempts to publish' })
  let stream: Stream | undefined
  context.onStop(() => stream?.close())

  async function open(signal: AbortSignal): Promise<Stream> {
    const opened = await openStream(destination, store.get<Position>(POSITION_KEY))
    if (signal.aborted) await opened.close()
    else log.info('Publishing to NATS', { stream: destination.stream, sequence: opened.position.sequence })
    return opened
  }

  async function publish(to: Stream, batch: ChainBatch): Promise<Position> {
    const last = batch.applied.at(-1)?.header.number ?? -1
    for (;;) {
      const { mark } = to.position
      // A stream that has begun keeps its first block, whatever the flag says by now.
      const first = mark?.first ?? from
      const step = nextStep(chain, mark, first, last)
      if (!step) return to.position
      const messages = messagesOf(chain.config, step.action, findBlock(context, batch, step.hash), first)
      for (const message of messages.slice(-(step.remaining ?? messages.length))) {
        await to.append(message)
        published.add(1, { action: step.action })
      }
    }
  }

  async function prepare(batch: ChainBatch, signal: AbortSignal): Promise<Position> {
    for (let retryMs = FIRST_RETRY_MS; ; retryMs = Math.min(2 * retryMs, MAX_RETRY_MS)) {
      try {
        stream ??= await abortable(open(signal), signal)
        return await abortable(publish(stream, batch), signal)
      } catch (error) {
        if (signal.aborted || codeOf(error) === FOREIGN_STREAM) throw error
        failures.add()
        log.warn('Cannot publish to NATS', { why: messageOf(error), retryInMs: retryMs })
        await stream?.close()
        stream = undefined
      }
      await sleep(clock, retryMs, signal)
    }
  }

  context.follow({ from, prepare, commit: (_, position) => store.set(POSITION_KEY, position) })
}
