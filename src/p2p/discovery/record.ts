// Node records (EIP-778) of the "v4" identity scheme.

import { isIPv6 } from 'node:net'
import { type Bytes, copyOf } from '../../primitives/bytes.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { DecodeError, decodeWith, type RlpReader, readList } from '../../primitives/rlp-decode.ts'
import { encoded, encodeRlp, type RlpValue } from '../../primitives/rlp-encode.ts'
import {
  compressPublicKey,
  decompressPublicKey,
  type PrivateKey,
  type PublicKey,
  publicKeyOf,
  sign,
  verify,
} from '../../primitives/secp256k1.ts'
import { KeelsonError } from '../../runtime/errors.ts'
import { MAX_PORT } from '../../runtime/units.ts'
import { ipFromBytes, ipToBytes } from './ip.ts'

const MAX_RECORD_BYTES = 300
const SIGNATURE_BYTES = 64
const SCHEME = 'v4'
export const RECORD_PREFIX = 'enr:'

export interface NodeRecord {
  readonly seq: bigint
  readonly publicKey: PublicKey
  /** Each value is RLP. */
  readonly entries: ReadonlyMap<string, Bytes>
  readonly raw: Bytes
}

export type RecordEntries = Readonly<Record<string, RlpValue>>

/** A port is 0 where the node has none. */
export interface NodeAddress {
  readonly ip: string
  readonly udpPort: number
  readonly tcpPort: number
}

/** Undefined for input that `decode` finds malformed. */
export function unlessMalformed<T>(decode: () => T): T | undefined {
  try {
    return decode()
  } catch (error) {
    if (error instanceof DecodeError) return undefined
    throw error
  }
}

export function readPort(reader: RlpReader): number {
  const port = reader.number()
  if (port > MAX_PORT) throw new DecodeError(`${port} is not a port`)
  return port
}

/** Undefined if the entry is missing or malformed. */
export function readEntry<T>(
  { entries }: Pick<NodeRecord, 'entries'>,
  key: string,
  read: (reader: RlpReader) => T,
): T | undefined {
  const value = entries.get(key)
  return value && unlessMalformed(() => decodeWith(value, read))
}

const readBytes = (reader: RlpReader): Bytes => reader.bytes()

function contentOf(seq: bigint, entries: Iterable<readonly [string, RlpValue]>): RlpValue[] {
  return [seq, ...[...entries].flatMap(([key, value]) => [Buffer.from(key, 'latin1'), value])]
}

/** Checks the signature. Throws `DecodeError`. */
export function decodeRecord(bytes: Uint8Array): NodeRecord {
  if (bytes.length > MAX_RECORD_BYTES) throw new DecodeError(`the record is over ${MAX_RECORD_BYTES} bytes`)
  const raw = copyOf(bytes)
  const fields = readList(raw)
  const signature = fields.fixed(SIGNATURE_BYTES)
  const content = raw.subarray(fields.position)
  const seq = fields.uint64()
  const entries = new Map<string, Bytes>()
  for (let last: string | undefined; fields.hasMore; ) {
    const key = fields.bytes().toString('latin1')
    if (last !== undefined && key <= last) throw new DecodeError("the record's keys are repeated or out of order")
    entries.set(key, fields.raw())
    last = key
  }
  const compressed = readEntry({ entries }, 'secp256k1', readBytes)
  const publicKey = compressed && decompressPublicKey(compressed)
  if (!publicKey || readEntry({ entries }, 'id', readBytes)?.toString() !== SCHEME) {
    throw new DecodeError(`the record has no "${SCHEME}" identity`)
  }
  if (!verify(keccak256(encodeRlp([encoded(content)])), signature, publicKey)) {
    throw new DecodeError("the record's signature is wrong")
  }
  return { seq, publicKey, entries, raw }
}

export function signRecord(privateKey: PrivateKey, seq: bigint, entries: RecordEntries): NodeRecord {
  const all = { ...entries, id: Buffer.from(SCHEME), secp256k1: compressPublicKey(publicKeyOf(privateKey)) }
  const sorted = Object.entries(all).sort(([a], [b]) => (a < b ? -1 : 1))
  const content = contentOf(seq, sorted)
  const signature = sign(keccak256(encodeRlp(content)), privateKey).subarray(0, SIGNATURE_BYTES)
  return decodeRecord(encodeRlp([signature, ...content]))
}

export function formatRecord({ raw }: NodeRecord): string {
  return RECORD_PREFIX + raw.toString('base64url')
}

/** Reads the `enr:` form. Throws `BAD_ENODE`. */
export function parseRecord(text: string): NodeRecord {
  try {
    return decodeRecord(Buffer.from(text.trim().slice(RECORD_PREFIX.length), 'base64url'))
  } catch (cause) {
    if (!(cause instanceof DecodeError)) throw cause
    const message = `${JSON.stringify(text.slice(0, 40))}... is not a valid node record: ${cause.message}`
    throw new KeelsonError('BAD_ENODE', message, { cause })
  }
}

/** IPv4 first. */
export function addressesIn(record: NodeRecord): NodeAddress[] {
  const port = (key: string, suffix: string): number =>
    readEntry(record, key + suffix, readPort) ?? readEntry(record, key, readPort) ?? 0
  return ['', '6'].flatMap((suffix) => {
    const ip = readEntry(record, `ip${suffix}`, (reader) => ipFromBytes(reader.bytes()))
    return ip ? [{ ip, udpPort: port('udp', suffix), tcpPort: port('tcp', suffix) }] : []
  })
}

export function addressEntries({ ip, udpPort, tcpPort }: NodeAddress): RecordEntries {
  // `udp` and `tcp` serve both families, but some clients look only for `udp6` and `tcp6` beside `ip6`.
  const ports = { udp: udpPort, tcp: tcpPort, ...(isIPv6(ip) && { udp6: udpPort, tcp6: tcpPort }) }
  const open = Object.entries(ports).filter(([, port]) => port > 0)
  return { [isIPv6(ip) ? 'ip6' : 'ip']: ipToBytes(ip), ...Object.fromEntries(open) }
}
