import { deserialize, serialize } from 'node:v8'
import type { EthashOptions } from '../../consensus/ethash/engine.ts'
import { copyOf } from '../../primitives/bytes.ts'
import type { WireError } from '../../runtime/wire-error.ts'
import type { Commit, WriteOptions } from '../import/importer.ts'
import type { Tally } from './thread-memory.ts'
import type { WriteGate } from './write-gate.ts'

/** What a thread is started with. */
export interface ThreadSetup {
  readonly path: string
  readonly ethash: EthashOptions
  /** Only the chain thread has these. */
  readonly writes?: WriteOptions | undefined
  /** Only a thread that may write the tables has one. */
  readonly gate?: WriteGate | undefined
  /** Starts at once and loads the KZG library, which would otherwise hold up some block for seconds. */
  readonly preloadsKzg?: boolean | undefined
}

export interface JobRequest {
  readonly module: string
  readonly name: string
  readonly input: unknown
}

/** A job that fails may have made commits first, and they must still be reported. */
export type JobReply = { readonly commits: Commit[] } & ({ readonly output: unknown } | { readonly failure: WireError })

/**
 * `postMessage` alone would copy the whole allocation behind each view, and turn buffers into plain arrays. This
 * copies just their bytes, into memory that can then be moved rather than copied again.
 */
export function pack(message: JobRequest | JobReply): ArrayBuffer {
  return copyOf(serialize(message)).buffer as ArrayBuffer
}

export function unpack<Message extends JobRequest | JobReply>(packed: ArrayBuffer): Message {
  return deserialize(Buffer.from(packed))
}

/** Shared memory cannot be serialised, so it travels beside the bytes. */
export interface PackedRequest {
  readonly bytes: ArrayBuffer
  readonly shared?: SharedArrayBuffer
}

/** What a pool gives each of its threads. */
export interface ThreadData {
  readonly setup: unknown
  /** One shared number, which is not zero while the job in hand is to stop. */
  readonly stop: Int32Array
  readonly tally: Tally
  /** It gives way to the node's other threads. */
  readonly isBackground: boolean | undefined
}

export interface Assignment {
  readonly request: PackedRequest
  /** The job is to stop unless it proves brief. */
  readonly isTrial: boolean
  readonly isStoppable: boolean
  readonly isForClient: boolean
}

export interface Answer {
  /** By the thread's own measure, which leaves out any wait for the main thread. */
  readonly usedMs: number
  /** A job that was stopped has none. */
  readonly reply?: ArrayBuffer | JobReply
  /** The thread failed to load a module, and would never try again. */
  readonly isSpoilt?: boolean
}

/** Enough for the answers to a batch of calls. */
const MAX_PLAIN_VALUES = 256

function isSmallAndPlain(root: unknown): boolean {
  const values = [root]
  for (const value of values) {
    if (typeof value === 'function' || typeof value === 'symbol') return false
    if (typeof value !== 'object' || value === null) continue
    if (!Array.isArray(value) && value.constructor !== Object) return false
    const inner = Array.isArray(value) ? value : Object.values(value)
    if (values.length + inner.length > MAX_PLAIN_VALUES) return false
    values.push(...inner)
  }
  return true
}

/** A reply of a few values and no buffers goes as it is. Its text may be huge, and packed copies wait for the collector. */
export function packReply(reply: JobReply): ArrayBuffer | JobReply {
  return isSmallAndPlain(reply) ? reply : pack(reply)
}

export function unpackReply(reply: ArrayBuffer | JobReply): JobReply {
  return 'commits' in reply ? reply : unpack(reply)
}

export function packRequest(request: JobRequest): PackedRequest {
  const input = request.input as { shared?: unknown } | undefined
  const shared = input?.shared
  if (!(shared instanceof SharedArrayBuffer)) return { bytes: pack(request) }
  return { bytes: pack({ ...request, input: { ...input, shared: undefined } }), shared }
}

export function unpackRequest({ bytes, shared }: PackedRequest): JobRequest {
  const request = unpack<JobRequest>(bytes)
  return shared ? { ...request, input: { ...(request.input as object), shared } } : request
}
