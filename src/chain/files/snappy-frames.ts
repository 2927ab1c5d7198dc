// Snappy's framing format. The library's own reader starts a thread for each stream and cannot limit its output.

import { uncompressSync } from 'snappy'
import type { Bytes } from '../../primitives/bytes.ts'
import { declaredLength } from '../../primitives/snappy-length.ts'
import { ByteCollector } from '../../runtime/byte-collector.ts'
import { KiB } from '../../runtime/units.ts'
import { BlockFileError } from './byte-source.ts'

const STREAM_START = Buffer.from('\xff\x06\x00\x00sNaPpY', 'latin1')
const Frame = { compressed: 0x00, plain: 0x01, firstSkippable: 0x80 } as const
const FRAME_PREFIX_BYTES = 4
const CHECKSUM_BYTES = 4
const MAX_FRAME_BYTES = 64 * KiB

const CRC32C_TABLE = Uint32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0x82f63b78 : crc >>> 1
  return crc
})

/** CRC-32C, rotated and offset as the format asks. */
function maskedChecksum(data: Bytes): number {
  let crc = ~0
  for (let i = 0; i < data.length; i++) crc = (CRC32C_TABLE[(crc ^ (data[i] as number)) & 0xff] as number) ^ (crc >>> 8)
  crc = ~crc
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0
}

const damaged = (): BlockFileError => new BlockFileError('BAD_BLOCK_FILE', 'a compressed entry is damaged')

function uncompress(compressed: Bytes): Bytes {
  const length = declaredLength(compressed)
  if (length === undefined || length > MAX_FRAME_BYTES) throw damaged()
  try {
    return uncompressSync(compressed, { asBuffer: true }) as Bytes
  } catch {
    throw damaged()
  }
}

export function unframeSnappy(stream: Bytes, maxBytes: number): Bytes {
  if (!stream.subarray(0, STREAM_START.length).equals(STREAM_START)) throw damaged()
  const content = new ByteCollector()
  for (let at = STREAM_START.length; at < stream.length; ) {
    const start = at + FRAME_PREFIX_BYTES
    if (start > stream.length) throw damaged()
    const type = stream.readUInt8(at)
    at = start + stream.readUIntLE(at + 1, 3)
    if (at > stream.length) throw damaged()
    if (type >= Frame.firstSkippable) continue
    if (type > Frame.plain || at - start < CHECKSUM_BYTES) throw damaged()
    const payload = stream.subarray(start + CHECKSUM_BYTES, at)
    const data = type === Frame.compressed ? uncompress(payload) : payload
    if (maskedChecksum(data) !== stream.readUInt32LE(start)) throw damaged()
    content.add(data)
    if (content.length > maxBytes)
      throw new BlockFileError('BAD_BLOCK_FILE', `an entry expands to over ${maxBytes} bytes`)
  }
  return content.join()
}
