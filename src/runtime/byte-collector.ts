/** A buffer costs a hundred bytes or more however short it is, so pieces are joined in runs of this many. */
const RUN_PIECES = 1024

/** Gathers bytes that come in pieces, in little more memory than their length even if each piece is one byte. */
export class ByteCollector {
  length = 0
  private readonly pieces: Buffer[] = []
  private runs = 0

  add(piece: Buffer): void {
    this.length += piece.length
    if (this.pieces.push(piece) < this.runs + RUN_PIECES) return
    this.pieces.push(Buffer.concat(this.pieces.splice(this.runs++)))
  }

  join(): Buffer {
    const [first] = this.pieces
    return first?.length === this.length ? first : Buffer.concat(this.pieces, this.length)
  }
}
