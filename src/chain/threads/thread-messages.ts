import { deserialize, serialize } from 'node:v8'
import type { EthashOptions } from '../../consensus/ethash/engine.ts'
import { copyOf } from '../../primitives/bytes.ts'
import type { WireError } from '../../runtime/wire-error.ts'
import type { Commit, WriteOptions } from '../import/importer.ts'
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
  /** It gives way to the node's other threads. */
  readonly isBackground: boolean | undefined
}

export interface Assignment {
  readonly request: PackedRequest
  /** The job is to stop unless it proves brief. */
  readonly isTrial: boolean
  readonly isStoppable: boolean
}

export interface Answer {
  /** A packed `JobReply`. A job that was stopped has none. */
  readonly reply?: ArrayBuffer
  /** The thread failed to load a module, and would never try again. */
  readonly isSpoilt?: boolean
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
