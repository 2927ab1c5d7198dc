// The messages of devp2p itself, and the choice of subprotocols.
import type { Bytes } from '../primitives/bytes.ts'
import { RlpReader, readList } from '../primitives/rlp-decode.ts'
import { encodeRlp } from '../primitives/rlp-encode.ts'
import type { PublicKey } from '../primitives/secp256k1.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { DISCONNECT_CODES, type DisconnectReason, PeerFault, Rejection } from './disconnect.ts'
import type { Capability, MessagePipe, ProtocolVersion, Subprotocol } from './types.ts'

export const BaseCode = { hello: 0, disconnect: 1, ping: 2, pong: 3 } as const
/** Codes below this belong to devp2p. */
export const BASE_MESSAGE_COUNT = 16
/** The first version with Snappy, and the one we speak. */
const SNAPPY_VERSION = 5

export interface Hello {
  readonly name: string
  readonly capabilities: readonly Capability[]
  /** Zero from most clients. */
  readonly listenPort: number
  readonly publicKey: PublicKey
}

export interface Offer extends Capability, ProtocolVersion {
  readonly protocol: Subprotocol
}

export const formatCapability = ({ name, version }: Capability): string => `${name}/${version}`

export const encodeDisconnect = (reason: DisconnectReason): Bytes => encodeRlp([DISCONNECT_CODES[reason]])

/** Clients have sent the reason in a list, bare, as a zero byte and not at all. */
function disconnectReasonOf(payload: Bytes): string {
  try {
    const reader = new RlpReader(payload)
    const code = (reader.nextIsList ? reader.list() : reader).bytes()[0] ?? 0
    return Object.entries(DISCONNECT_CODES).find(([, known]) => known === code)?.[0] ?? `reason ${code}`
  } catch {
    return 'no reason given'
  }
}

export function remoteDisconnect(payload: Bytes): KeelsonError {
  return new KeelsonError('DISCONNECTED', `it disconnected: ${disconnectReasonOf(payload)}`)
}

/** Exchanges `Hello`, and turns on compression if the peer knows it. Further fields are ignored (EIP-8). */
export async function greet(pipe: MessagePipe, ours: Hello): Promise<Hello> {
  const capabilities = ours.capabilities.map(({ name, version }) => [Buffer.from(name), version])
  const greeting = [SNAPPY_VERSION, Buffer.from(ours.name), capabilities, ours.listenPort, ours.publicKey]
  void pipe.send(BaseCode.hello, encodeRlp(greeting))
  const { code, payload } = await pipe.receive()
  if (code === BaseCode.disconnect) throw remoteDisconnect(payload)
  if (code !== BaseCode.hello) throw new PeerFault('misbehaved', 'NO_HELLO', 'it did not start with a greeting')
  const fields = readList(payload)
  if (fields.uint64() >= SNAPPY_VERSION) pipe.compress()
  const theirs: Hello = {
    name: fields.bytes().toString(),
    capabilities: fields.listOf((list) => {
      const capability = list.list()
      return { name: capability.bytes().toString(), version: Number(capability.uint64()) }
    }),
    listenPort: Number(fields.uint64()),
    publicKey: fields.bytes(),
  }
  if (!theirs.publicKey.equals(pipe.remoteKey)) throw new Rejection('unexpected identity')
  return theirs
}

/** What the protocols offer now, narrowed to `allowed` names or versions. Throws `BAD_PROTOCOLS`. */
export function offerFilter(allowed: readonly string[] = []): (protocols: Iterable<Subprotocol>) => Offer[] {
  const bad = allowed.find((entry) => !/^[\w-]+(\/\d+)?$/.test(entry))
  if (bad !== undefined) {
    throw new KeelsonError('BAD_PROTOCOLS', `${JSON.stringify(bad)} is not a protocol; write it like eth/68`)
  }
  const isAllowed = (offer: Offer): boolean =>
    allowed.length === 0 || allowed.includes(offer.name) || allowed.includes(formatCapability(offer))
  return (protocols) =>
    [...protocols]
      .flatMap((protocol) => protocol.versions().map((version) => ({ ...version, name: protocol.name, protocol })))
      .filter(isAllowed)
}

/** The highest shared version of each protocol, in the order of their names, which is that of their message codes. */
export function negotiate(ours: readonly Offer[], theirs: readonly Capability[]): Offer[] {
  const best = new Map<string, Offer>()
  for (const offer of ours) {
    const shared = theirs.some(({ name, version }) => name === offer.name && version === offer.version)
    if (shared && offer.version > (best.get(offer.name)?.version ?? -1)) best.set(offer.name, offer)
  }
  return [...best.values()].sort((a, b) => (a.name < b.name ? -1 : 1))
}
