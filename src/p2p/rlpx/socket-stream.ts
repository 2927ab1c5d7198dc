import type { Socket } from 'node:net'
import { type Bytes, EMPTY_BYTES } from '../../primitives/bytes.ts'
import type { Clock } from '../../runtime/clock.ts'
import { type Deferred, deferred } from '../../runtime/deferred.ts'
import { KiB, SECOND_MS } from '../../runtime/units.ts'
import { connectionClosed } from '../disconnect.ts'
import type { ByteStream } from './handshake.ts'

/** Unsent bytes, beyond the kernel's own buffer, at which writers are made to wait. */
const SEND_BUFFER_BYTES = 128 * KiB
/** How long a closing socket may take to deliver its last message. */
const LINGER_MS = SECOND_MS

/** A socket with exact reads. It holds one chunk beyond the read in progress, so a fast sender is held back. */
export class SocketStream implements ByteStream {
  readonly traffic = { sent: 0, received: 0 }
  private readonly socket: Socket
  private unread: Bytes = EMPTY_BYTES
  private readable: Deferred<void> | undefined
  private drained: Deferred<void> | undefined
  private closed = false

  constructor(socket: Socket) {
    this.socket = socket
    socket.setNoDelay(true)
    socket.on('readable', () => this.wakeReader())
    socket.on('drain', () => this.wakeWriters())
    socket.on('end', () => socket.destroy())
    socket.on('error', () => this.markClosed())
    socket.on('close', () => this.markClosed())
  }

  async read(length: number): Promise<Bytes> {
    if (this.unread.length >= length) return this.take(length)
    const result = Buffer.allocUnsafe(length)
    let filled = this.take(length).copy(result)
    while (filled < length) {
      this.unread = await this.nextChunk()
      filled += this.take(length - filled).copy(result, filled)
    }
    return result
  }

  async write(bytes: Bytes): Promise<void> {
    if (this.closed || !this.socket.writable) return
    this.traffic.sent += bytes.length
    if (this.socket.write(bytes) || this.socket.writableLength < SEND_BUFFER_BYTES) return
    this.drained ??= deferred()
    await this.drained.promise
  }

  /** Reads on until the other side closes too: closing over unread input sends a reset, which may lose our goodbye. */
  closeGently(clock: Clock): void {
    if (this.closed) return
    this.markClosed()
    const timer = clock.after(LINGER_MS, () => this.socket.destroy())
    this.socket.once('close', () => timer.cancel())
    this.socket.removeAllListeners('readable')
    this.socket.end().resume()
  }

  private take(length: number): Bytes {
    const taken = this.unread.subarray(0, length)
    this.unread = this.unread.subarray(taken.length)
    return taken
  }

  private async nextChunk(): Promise<Bytes> {
    while (!this.closed) {
      const chunk: Bytes | null = this.socket.read()
      if (chunk) {
        this.traffic.received += chunk.length
        return chunk
      }
      this.readable = deferred()
      await this.readable.promise
    }
    throw connectionClosed()
  }

  private wakeReader(): void {
    this.readable?.resolve()
  }

  private wakeWriters(): void {
    this.drained?.resolve()
    this.drained = undefined
  }

  private markClosed(): void {
    this.closed = true
    this.wakeReader()
    this.wakeWriters()
  }
}
