// The handshake, encryption and message codec of discovery v5 come from @chainsafe/discv5. Its own table is not used:
// that has no subnet limits, and contacts whatever it is told of.
import { EventEmitter } from 'node:events'
import { isIPv6 } from 'node:net'
import {
  createKeypair,
  type ISessionEvents,
  type ITransportService,
  multiaddrToObject,
  SessionService,
} from '@chainsafe/discv5'
import { decodePacket, encodePacket, type IPacket, PacketType } from '@chainsafe/discv5/packet'
import { defaultCrypto, ENR, SignableENR, setV4Crypto } from '@chainsafe/enr'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { asBytes, type Bytes, keyOf } from '../../primitives/bytes.ts'
import { keccak256 } from '../../primitives/keccak.ts'
import { compressPublicKey, decompressPublicKey, verify } from '../../primitives/secp256k1.ts'
import type { Clock } from '../../runtime/clock.ts'
import type { Unsubscribe } from '../../runtime/feed.ts'
import { LruCache } from '../../runtime/lru.ts'
import { HOUR_MS, SECOND_MS } from '../../runtime/units.ts'
import { nodeIdOf } from '../enode.ts'
import type { Endpoint, NodeId } from '../types.ts'
import type { WireParts } from './dht.ts'
import { canonicalIp } from './ip.ts'
import { type DiscoveredNode, udpEndpointOf } from './node.ts'
import { rateLimit } from './rate-limit.ts'
import { decodeRecord, type NodeRecord } from './record.ts'
import { contactKey } from './replies.ts'

export type V5Request = Parameters<ISessionEvents['request']>[1]
export type V5Response = Parameters<ISessionEvents['response']>[1]
type Contact = Parameters<SessionService['sendRequest']>[0]
type LibraryAddress = Contact['nodeAddress']

/** For each leg of a request. The library keeps a challenge for twice as long. */
export const V5_TIMEOUT_MS = SECOND_MS
const MAX_SESSIONS = 1024
/** The library's curve is JavaScript, and a handshake takes it some 15 ms. */
const HANDSHAKE_ALLOWANCE = { perSecond: 10, burst: 40 }
const NODE_ID_BYTES = 32

// Every record in a reply is verified, which the native curve does some twenty times faster.
setV4Crypto({
  ...defaultCrypto,
  verify(compressed, message, signature) {
    const key = decompressPublicKey(asBytes(compressed))
    return key !== undefined && verify(keccak256(asBytes(message)), asBytes(signature), key)
  },
  nodeId(compressed) {
    const key = decompressPublicKey(asBytes(compressed))
    return key ? nodeIdOf(key) : defaultCrypto.nodeId(compressed)
  },
})

export interface Caller {
  readonly id: NodeId
  readonly endpoint: Endpoint
}

export interface SessionHandlers {
  /** A node has called us and passed the handshake. The record is what it showed. */
  called(caller: Caller, record: NodeRecord): void
  request(caller: Caller, request: V5Request): void
  response(caller: Caller, response: V5Response): void
}

const toMultiaddr = ({ ip, port }: Endpoint): Multiaddr => multiaddr(`/ip${isIPv6(ip) ? 6 : 4}/${ip}/udp/${port}`)
const toLibrary = ({ id, endpoint }: Caller): LibraryAddress => ({ nodeId: id, socketAddr: toMultiaddr(endpoint) })

function fromLibrary({ nodeId, socketAddr }: LibraryAddress): Caller {
  const { host, port } = multiaddrToObject(socketAddr)
  return { id: nodeId, endpoint: { ip: canonicalIp(host), port } }
}

export const toLibraryRecord = ({ raw }: NodeRecord): ENR => ENR.decode(raw)

/** Undefined for a record that the library accepts and the specification does not. */
export function fromLibraryRecord(enr: ENR): NodeRecord | undefined {
  try {
    return decodeRecord(enr.encode())
  } catch {
    return undefined
  }
}

/** Encrypted sessions, over a socket that is shared with v4. */
export class V5Sessions {
  private readonly challenges = new LruCache<string, { packet: Bytes; untilMs: number }>(MAX_SESSIONS)
  private readonly service: SessionService
  private readonly unsubscribe: Unsubscribe
  private readonly mayShakeHands: () => boolean
  private readonly parts: WireParts
  private readonly clock: Clock
  private isAnsweringCall = false

  constructor(parts: WireParts, handlers: SessionHandlers, clock: Clock) {
    const { local } = parts
    this.parts = parts
    this.clock = clock
    this.mayShakeHands = rateLimit(HANDSHAKE_ALLOWANCE, clock)
    const config = {
      requestTimeout: V5_TIMEOUT_MS,
      requestRetries: 1,
      sessionTimeout: 24 * HOUR_MS,
      sessionEstablishTimeout: V5_TIMEOUT_MS,
      sessionCacheCapacity: MAX_SESSIONS,
      // A node that does not know its own address is still answered.
      allowUnverifiedSessions: true,
    }
    const signable = ({ raw }: NodeRecord): SignableENR => SignableENR.decode(raw, local.privateKey)
    const keypair = createKeypair({ type: 'secp256k1', privateKey: local.privateKey })
    const service = new SessionService(config, signable(local.record), keypair, this.transport())
    this.service = service
    this.unsubscribe = local.changed.subscribe((record) => {
      service.enr = signable(record)
    })
    service.on('whoAreYouRequest', (address, nonce) => this.challenge(address, nonce))
    service.on('request', (address, request) => handlers.request(fromLibrary(address), request))
    service.on('response', (address, response) => handlers.response(fromLibrary(address), response))
    service.on('established', (address, enr) => {
      if (!this.isAnsweringCall) return
      // The library checks the handshake against the record's key, but not that key against the claimed ID.
      if (enr.nodeId !== address.nodeId) throw new Error('the record belongs to another node')
      const record = fromLibraryRecord(enr)
      if (record) handlers.called(fromLibrary(address), record)
    })
  }

  /** False if the packet is not of v5, or not meant for this node. */
  receive(bytes: Bytes, from: Endpoint): boolean {
    let packet: IPacket
    try {
      packet = decodePacket(this.parts.local.id, bytes)
    } catch {
      return false
    }
    const { flag, authdata } = packet.header
    this.isAnsweringCall = flag === PacketType.Handshake
    if (this.isAnsweringCall) {
      const key = contactKey(keyOf(asBytes(authdata).subarray(0, NODE_ID_BYTES)), from)
      if (!this.challenges.has(key) || !this.mayShakeHands()) return true
      this.challenges.delete(key)
    }
    this.service.processInboundPacket(toMultiaddr(from), packet)
    return true
  }

  request(node: DiscoveredNode, request: V5Request): void {
    const publicKey = createKeypair({ type: 'secp256k1', publicKey: compressPublicKey(node.publicKey) })
    const nodeAddress = toLibrary({ id: node.id, endpoint: udpEndpointOf(node) })
    // For a contact of the other type the library sends a request of its own, whose timeout fails those behind it.
    // The record that this type should carry would only be handed back to us.
    this.service.sendRequest({ type: 0, publicKey, nodeAddress } as Contact, request)
  }

  respond(caller: Caller, response: V5Response): void {
    this.service.sendResponse(toLibrary(caller), response)
  }

  close(): void {
    this.unsubscribe()
    void this.service.stop()
  }

  /** A caller may be answering the first challenge, so it is repeated, where the library would make a new one. */
  private challenge(address: LibraryAddress, nonce: Uint8Array): void {
    const { id, endpoint } = fromLibrary(address)
    const last = this.challenges.get(contactKey(id, endpoint))
    if (last && last.untilMs > this.clock.monotonic()) this.parts.socket.send(last.packet, endpoint)
    else this.service.sendChallenge(address, nonce, null)
  }

  private transport(): ITransportService {
    const send = async (socketAddr: Multiaddr, nodeId: string, packet: IPacket): Promise<void> => {
      const { id, endpoint } = fromLibrary({ nodeId, socketAddr })
      const bytes = asBytes(encodePacket(id, packet))
      if (packet.header.flag === PacketType.WhoAreYou) {
        const untilMs = this.clock.monotonic() + V5_TIMEOUT_MS
        this.challenges.set(contactKey(id, endpoint), { packet: bytes, untilMs })
      }
      this.parts.socket.send(bytes, endpoint)
    }
    // The socket is opened, read and closed by its owner.
    const idle = async (): Promise<void> => {}
    const ipMode = { ip4: true, ip6: true } as const
    const transport = { bindAddrs: [], ipMode, start: idle, stop: idle, send, getContactableAddr: () => undefined }
    return Object.assign(new EventEmitter(), transport) as ITransportService
  }
}
