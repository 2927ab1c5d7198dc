import type * as Snappy from 'snappy'
import type { Bytes } from '../../primitives/bytes.ts'
import { DecodeError, RlpReader } from '../../primitives/rlp-decode.ts'
import { encodeRlp } from '../../primitives/rlp-encode.ts'
import { declaredLength } from '../../primitives/snappy-length.ts'
import { loadPackage } from '../../runtime/loading.ts'
import { KiB } from '../../runtime/units.ts'
import { PeerFault } from '../disconnect.ts'
import type { MessagePipe } from '../types.ts'
import { FrameCodec, MAX_FRAME_BYTES } from './frames.ts'
import type { Secrets } from './handshake.ts'
import type { SocketStream } from './socket-stream.ts'

/** The first frame is a greeting. As in geth, a stranger cannot make us hold more than this. */
const MAX_FIRST_FRAME_BYTES = 2 * KiB

function expand(snappy: typeof Snappy, compressed: Bytes): Bytes {
  const length = declaredLength(compressed)
  if (length === undefined) throw new DecodeError('Snappy data has no valid length')
  if (length > MAX_FRAME_BYTES) throw new PeerFault('misbehaved', 'TOO_LARGE', `it sent a message of ${length} bytes`)
  try {
    return snappy.uncompressSync(compressed, { asBuffer: true }) as Bytes
  } catch {
    throw new DecodeError('Snappy data is corrupt')
  }
}

export type PipeStream = Pick<SocketStream, 'read' | 'write' | 'traffic'>

export function createRlpxPipe(stream: PipeStream, secrets: Secrets): MessagePipe {
  const frames = new FrameCodec(secrets)
  let maxFrameBytes = MAX_FIRST_FRAME_BYTES
  let snappy: typeof Snappy | undefined
  return {
    remoteKey: secrets.remoteKey,
    traffic: stream.traffic,
    send: (code, payload) =>
      stream.write(frames.encode([encodeRlp(code), snappy ? snappy.compressSync(payload) : payload])),
    async receive() {
      const frame = await frames.read(stream, maxFrameBytes)
      maxFrameBytes = MAX_FRAME_BYTES
      const reader = new RlpReader(frame)
      const code = reader.number()
      const payload = frame.subarray(reader.position)
      return { code, payload: snappy ? expand(snappy, payload) : payload }
    },
    compress() {
      snappy = loadPackage('snappy')
    },
  }
}
