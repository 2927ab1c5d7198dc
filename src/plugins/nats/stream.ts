import { JetStreamApiCodes, JetStreamApiError, type JetStreamManager, jetstreamManager } from '@nats-io/jetstream'
import { connect, headers, type MsgHdrs } from '@nats-io/transport-node'
import { type Hex, KeelsonError } from '../../plugin/index.ts'
import { SECOND_MS } from '../../runtime/units.ts'
import type { Destination } from './destination.ts'
import type { Action, ChainMessage, Mark } from './messages.ts'

/** The stream is not one that this chain can continue. Trying again cannot mend it. */
export const FOREIGN_STREAM = 'FOREIGN_STREAM'

const TIMEOUT_MS = 10 * SECOND_MS

export interface Position {
  readonly sequence: number
  /** Undefined for a stream that has never had a message. */
  readonly mark: Mark | undefined
}

/** One connection's hold on the stream. After any error, close it and open another. */
export interface Stream {
  readonly position: Position
  /** The server takes it only if the stream still ends at `position`, which rules out both gaps and duplicates. */
  append(message: ChainMessage): Promise<void>
  close(): Promise<void>
}

export function foreignStream(problem: string): KeelsonError {
  return new KeelsonError(FOREIGN_STREAM, `the stream ${problem}: name a new --nats.stream and --nats.subject`)
}

function headersOf({ mark, part }: ChainMessage): MsgHdrs {
  const all = headers()
  all.set('Keelson-Action', mark.action)
  all.set('Keelson-Number', String(mark.number))
  all.set('Keelson-Hash', mark.hash)
  all.set('Keelson-Parent', mark.parentHash)
  all.set('Keelson-First', String(mark.first))
  all.set('Keelson-Remaining', String(mark.remaining))
  all.set('Keelson-Part', part)
  return all
}

function markOf(all: MsgHdrs): Mark {
  if (!all.has('Keelson-Remaining')) throw foreignStream('ends with a message that Keelson did not publish')
  return {
    action: all.get('Keelson-Action') as Action,
    number: Number(all.get('Keelson-Number')),
    hash: all.get('Keelson-Hash') as Hex,
    parentHash: all.get('Keelson-Parent') as Hex,
    first: all.has('Keelson-First') ? Number(all.get('Keelson-First')) : undefined,
    remaining: Number(all.get('Keelson-Remaining')),
  }
}

async function readPosition({ streams }: JetStreamManager, { stream, prefix }: Destination, saved?: Position) {
  const { state } = await streams.info(stream).catch((error) => {
    if (!(error instanceof JetStreamApiError && error.code === JetStreamApiCodes.StreamNotFound)) throw error
    return streams.add({ name: stream, subjects: [`${prefix}.>`] })
  })
  const sequence = state.last_seq
  if (sequence === 0) return { sequence, mark: undefined }
  const last = await streams.getMessage(stream, { seq: sequence })
  if (last) return { sequence, mark: markOf(last.header) }
  // The stream's limits, or a purge, have removed it.
  if (saved?.sequence === sequence) return saved
  throw foreignStream('has lost its last message, and this node does not know which that was')
}

/** Connects, makes the stream if it is absent, and reads where it ends. `saved` is where it was last known to. */
export async function openStream(destination: Destination, saved: Position | undefined): Promise<Stream> {
  const { servers, login, requiresTls, stream, prefix } = destination
  const tls = requiresTls ? {} : undefined
  const connection = await connect({ servers, ...login, tls, name: 'keelson', reconnect: false, timeout: TIMEOUT_MS })
  try {
    const manager = await jetstreamManager(connection, { timeout: TIMEOUT_MS })
    const client = manager.jetstream()
    let position: Position = await readPosition(manager, destination, saved)
    return {
      get position() {
        return position
      },
      async append(message) {
        const { seq } = await client.publish(`${prefix}.${message.mark.action}.${message.topic}`, message.data, {
          headers: headersOf(message),
          expect: { streamName: stream, lastSequence: position.sequence },
        })
        position = { sequence: seq, mark: message.mark }
      },
      close: () => connection.close(),
    }
  } catch (error) {
    await connection.close()
    throw error
  }
}
