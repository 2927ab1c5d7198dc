import { type Cipher, createCipheriv, timingSafeEqual } from 'node:crypto'
import type { Bytes } from '../../primitives/bytes.ts'
import type { Keccak256 } from '../../primitives/keccak.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { PeerFault } from '../disconnect.ts'
import { type ByteStream, type Secrets, xor } from './handshake.ts'

const BLOCK_BYTES = 16
const SIZE_BYTES = 3
export const MAX_FRAME_BYTES = 2 ** (8 * SIZE_BYTES) - 1
/** The capability and context IDs, which are always zero. */
const HEADER_DATA = Buffer.of(0xc2, 0x80, 0x80)
const ZEROS = Buffer.alloc(BLOCK_BYTES)

const paddingFor = (size: number): number => -size & (BLOCK_BYTES - 1)

/** The key stream and running MAC of one direction. */
class Direction {
  readonly cipher: Cipher
  private readonly macCipher: Cipher
  private readonly hash: Keccak256

  constructor({ aes, mac }: Secrets, hash: Keccak256) {
    this.cipher = createCipheriv('aes-256-ctr', aes, ZEROS)
    this.macCipher = createCipheriv('aes-256-ecb', mac, null)
    this.hash = hash
  }

  headerMac(ciphertext: Bytes): Bytes {
    return this.stir(this.digest(), ciphertext)
  }

  frameMac(ciphertext: Bytes): Bytes {
    this.hash.update(ciphertext)
    const digest = this.digest()
    return this.stir(digest, digest)
  }

  private stir(digest: Bytes, seed: Bytes): Bytes {
    this.hash.update(xor(this.macCipher.update(digest), seed))
    return this.digest()
  }

  private digest(): Bytes {
    return this.hash.digest().subarray(0, BLOCK_BYTES)
  }
}

/** Not a `PeerFault`: anyone on the path, or anyone who merely claims the peer's key, could have caused it. */
function checkMac(expected: Bytes, received: Bytes): void {
  if (!timingSafeEqual(expected, received)) throw new KeelsonError('BAD_MAC', 'a frame failed authentication')
}

/** Encrypts and authenticates RLPx frames. */
export class FrameCodec {
  private readonly egress: Direction
  private readonly ingress: Direction

  constructor(secrets: Secrets) {
    this.egress = new Direction(secrets, secrets.egress)
    this.ingress = new Direction(secrets, secrets.ingress)
  }

  encode(parts: readonly Bytes[]): Bytes {
    const { egress } = this
    const size = parts.reduce((sum, part) => sum + part.length, 0)
    const plainHeader = Buffer.alloc(BLOCK_BYTES)
    HEADER_DATA.copy(plainHeader, plainHeader.writeUIntBE(size, 0, SIZE_BYTES))
    const header = egress.cipher.update(plainHeader)
    const body = egress.cipher.update(Buffer.concat(parts, size + paddingFor(size)))
    return Buffer.concat([header, egress.headerMac(header), body, egress.frameMac(body)])
  }

  async read(stream: ByteStream, maxBytes: number): Promise<Bytes> {
    const { ingress } = this
    const head = await stream.read(2 * BLOCK_BYTES)
    const header = head.subarray(0, BLOCK_BYTES)
    checkMac(ingress.headerMac(header), head.subarray(BLOCK_BYTES))
    const size = ingress.cipher.update(header).readUIntBE(0, SIZE_BYTES)
    if (size > maxBytes) throw new PeerFault('misbehaved', 'TOO_LARGE', `it sent a frame of ${size} bytes`)
    const rest = await stream.read(size + paddingFor(size) + BLOCK_BYTES)
    const body = rest.subarray(0, -BLOCK_BYTES)
    checkMac(ingress.frameMac(body), rest.subarray(-BLOCK_BYTES))
    return ingress.cipher.update(body).subarray(0, size)
  }
}
