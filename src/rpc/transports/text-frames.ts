const FINAL_TEXT_FRAME = 0x81
/** RFC 6455: in place of a length, these say that one of two or of eight bytes follows. */
const LENGTH_16 = 126
const LENGTH_64 = 127

const headerBytes = (length: number): number => (length < LENGTH_16 ? 2 : length <= 0xffff ? 4 : 10)

/** A server's WebSocket messages, in one buffer. The library's own path costs several times as much for each. */
export function textFrames(texts: readonly string[]): Buffer {
  const lengths = texts.map((text) => Buffer.byteLength(text))
  const frames = Buffer.allocUnsafe(lengths.reduce((sum, length) => sum + headerBytes(length) + length, 0))
  let at = 0
  for (const [index, text] of texts.entries()) {
    const length = lengths[index] as number
    at = frames.writeUInt8(FINAL_TEXT_FRAME, at)
    if (length < LENGTH_16) at = frames.writeUInt8(length, at)
    else if (length <= 0xffff) at = frames.writeUInt16BE(length, frames.writeUInt8(LENGTH_16, at))
    else at = frames.writeBigUInt64BE(BigInt(length), frames.writeUInt8(LENGTH_64, at))
    // One byte a character means ASCII, which is copied rather than encoded.
    at += frames.write(text, at, length === text.length ? 'latin1' : 'utf8')
  }
  return frames
}
