import { BASE_MESSAGE_COUNT, greet } from '../../src/p2p/base-protocol.ts'
import { parseEnode } from '../../src/p2p/enode.ts'
import type { Connection, Message, MessagePipe, Transport } from '../../src/p2p/types.ts'
import type { Bytes } from '../../src/primitives/bytes.ts'
import { readList } from '../../src/primitives/rlp-decode.ts'
import { encoded, encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { generatePrivateKey, publicKeyOf } from '../../src/primitives/secp256k1.ts'
import { expectDefined, KeelsonError } from '../../src/runtime/errors.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import type { Stage } from './stage.ts'

const random = seededRandom('visitors')

interface Visit {
  readonly connection: Connection
  readonly pipe: MessagePipe
  readonly received: Message[]
  isOver: boolean
}

/** A peer that sends a stage's node whatever it is given, and comes back under a new key when it is dropped. */
export class Visitor {
  readonly version: number
  private readonly stage: Stage
  private readonly name: 'eth' | 'snap' | 'les'
  private readonly host: Transport
  private status: Bytes | undefined
  private visit: Visit | undefined

  constructor(stage: Stage, name: Visitor['name'], version: number) {
    this.stage = stage
    this.name = name
    this.version = version
    this.host = stage.simulation.network.addHost()
  }

  /** The status that the node sends. */
  async theirStatus(): Promise<Bytes> {
    const { received, connection } = await this.arrive()
    connection.close()
    return expectDefined(received[0], 'a status').payload
  }

  /** The node's own status, less what would mark its sender as a LES server. */
  async ourStatus(): Promise<Bytes> {
    const status = await this.theirStatus()
    if (this.name !== 'les') return status
    const entries = readList(status).rest((items) => items.raw())
    return encodeRlp(entries.filter((entry) => !entry.includes('flowControl')).map(encoded))
  }

  /** Opens a new connection with this status. Throws `DROPPED`. */
  async introduce(status: Bytes): Promise<void> {
    this.visit?.connection.close()
    this.visit = await this.arrive()
    await this.exchange(this.visit, BASE_MESSAGE_COUNT, status)
  }

  /** Gives what the node sends next. Throws `DROPPED`. */
  async send(code: number, payload: Bytes): Promise<Message[]> {
    this.status ??= await this.ourStatus()
    if (this.visit?.isOver !== false) await this.introduce(this.status)
    // snap runs beside eth/68, and its codes follow those.
    const offset = BASE_MESSAGE_COUNT + (this.name === 'snap' ? 17 : 0)
    const replies = await this.exchange(expectDefined(this.visit, 'a visit'), offset + code, payload)
    return replies.map((reply) => ({ ...reply, code: reply.code - offset }))
  }

  private async exchange(visit: Visit, code: number, payload: Bytes): Promise<Message[]> {
    visit.received.length = 0
    void visit.pipe.send(code, payload)
    await this.stage.settle()
    if (visit.isOver) throw new KeelsonError('DROPPED', 'the node dropped its peer')
    return visit.received
  }

  private async arrive(): Promise<Visit> {
    const visit = await this.stage.simulation.clock.settle(this.greet())
    const listen = async (): Promise<never> => {
      for (;;) visit.received.push(await visit.pipe.receive())
    }
    listen().catch(() => {
      visit.isOver = true
      visit.connection.close()
    })
    await this.stage.settle()
    return visit
  }

  private async greet(): Promise<Visit> {
    const { name, version } = this
    const { publicKey, host: ip, port } = parseEnode(this.stage.node.enode)
    const key = generatePrivateKey(random)
    const connection = await this.host.dial({ ip, port }, new AbortController().signal)
    const pipe = await connection.authenticate(key, publicKey)
    const capabilities = [{ name, version }, ...(name === 'snap' ? [{ name: 'eth', version: 68 }] : [])]
    await greet(pipe, { name: 'visitor', capabilities, listenPort: 0, publicKey: publicKeyOf(key) })
    return { connection, pipe, received: [], isOver: false }
  }
}
