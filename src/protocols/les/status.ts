// The handshake and head announcements, which both carry lists of named values.
import { PeerFault } from '../../p2p/disconnect.ts'
import type { Channel } from '../../p2p/types.ts'
import { type Bytes, copyOf, type Hash } from '../../primitives/bytes.ts'
import type { BlockId } from '../../primitives/header.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { DecodeError, decodeWith, type RlpReader, readList } from '../../primitives/rlp-decode.ts'
import { encodeRlp, type RlpValue } from '../../primitives/rlp-encode.ts'
import { type PrivateKey, type PublicKey, recoverPublicKey, sign } from '../../primitives/secp256k1.ts'
import { forkIdItems, readForkId } from '../eth/fork-id.ts'
import type { Eth } from '../eth/types.ts'
import { checkSize } from '../eth/versions.ts'
import { LesCode } from './versions.ts'

export const AnnounceType = { none: 0, simple: 1, signed: 2 } as const

export interface Head extends BlockId {
  readonly totalDifficulty: bigint
}

/** What both sides must agree on. */
export interface ChainIdentity extends Pick<Eth, 'networkId' | 'forkId' | 'acceptsForkId'> {
  readonly genesis: Hash
}

export function identityOf({ networkId, forkId, acceptsForkId }: Eth, chain: { genesis: BlockId }): ChainIdentity {
  return { networkId, forkId, acceptsForkId, genesis: chain.genesis.hash }
}

/** Several times what any version defines. */
const MAX_ENTRIES = 128

const entryItems = (entries: Readonly<Record<string, RlpValue>>): RlpValue =>
  Object.entries(entries).map(([name, value]) => [Buffer.from(name), value])

/** Values are decoded when asked for, so unknown ones are ignored. */
export class Entries {
  private readonly values: Map<string, Bytes>

  constructor(reader: RlpReader) {
    const readEntry = (entry: RlpReader) => [entry.bytes().toString(), entry.raw()] as const
    this.values = new Map(reader.listOf((entries) => entries.record(readEntry), MAX_ENTRIES))
  }

  has(name: string): boolean {
    return this.values.has(name)
  }

  find<T>(name: string, read: (value: RlpReader) => T): T | undefined {
    const raw = this.values.get(name)
    return raw && decodeWith(raw, read)
  }

  get<T>(name: string, read: (value: RlpReader) => T): T {
    const value = this.find(name, read)
    if (value === undefined) throw new DecodeError(`the entry "${name}" is missing`)
    return value
  }
}

/** Gives the peer's entries. Throws a `PeerFault` if it is on another chain. */
export async function exchangeStatus(
  channel: Channel,
  chain: ChainIdentity,
  head: Head,
  more: Readonly<Record<string, RlpValue>>,
): Promise<Entries> {
  const { version } = channel
  const hasForkId = version >= 4
  const ours = {
    protocolVersion: version,
    networkId: chain.networkId,
    headTd: head.totalDifficulty,
    headHash: head.hash,
    headNum: head.number,
    genesisHash: chain.genesis,
    ...(hasForkId && { forkID: forkIdItems(chain.forkId()) }),
    ...more,
  }
  void channel.send(LesCode.status, encodeRlp(entryItems(ours)))
  const message = await channel.receive()
  checkSize(message)
  if (message.code !== LesCode.status)
    throw new PeerFault('misbehaved', 'NO_STATUS', 'it did not start with its status')
  const theirs = decodeWith(message.payload, (reader) => new Entries(reader))
  const agreements = [
    ['WRONG_VERSION', 'les version', theirs.get('protocolVersion', (value) => value.number()) === version],
    ['WRONG_NETWORK', 'network ID', theirs.get('networkId', (value) => value.uint64()) === chain.networkId],
    ['WRONG_GENESIS', 'genesis', theirs.get('genesisHash', (value) => value.hash()).equals(chain.genesis)],
    ['WRONG_FORK', 'fork schedule', !hasForkId || chain.acceptsForkId(theirs.get('forkID', readForkId))],
  ] as const
  for (const [code, what, holds] of agreements) {
    if (!holds) throw new PeerFault('useless', code, `it has a different ${what}`)
  }
  channel.peer.signal.throwIfAborted()
  return theirs
}

export function headOfStatus(status: Entries): Head {
  return {
    hash: copyOf(status.get('headHash', (value) => value.hash())),
    number: status.get('headNum', (value) => value.number()),
    totalDifficulty: status.get('headTd', (value) => value.uint()),
  }
}

const headItems = ({ hash, number, totalDifficulty }: Head): RlpValue[] => [hash, number, totalDifficulty]
const digestOf = (head: Head): Hash => keccak256(encodeRlp(headItems(head)))

/** `reorgDepth` is how many blocks of the last announced chain are not in this one. With a key, it is signed. */
export function encodeAnnouncement(head: Head, reorgDepth: number, key?: PrivateKey): Bytes {
  return encodeRlp([...headItems(head), reorgDepth, entryItems(key ? { sign: sign(digestOf(head), key) } : {})])
}

export function decodeAnnouncement(payload: Bytes): { head: Head; entries: Entries } {
  const fields = readList(payload)
  const head = { hash: copyOf(fields.hash()), number: fields.number(), totalDifficulty: fields.uint() }
  fields.skip()
  return { head, entries: new Entries(fields) }
}

export function isSignedBy(key: PublicKey, head: Head, entries: Entries): boolean {
  const signature = entries.find('sign', (value) => value.bytes())
  return signature !== undefined && recoverPublicKey(digestOf(head), signature)?.equals(key) === true
}
