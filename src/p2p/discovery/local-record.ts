import { encodeRlp, type RlpValue } from '../../primitives/rlp-encode.ts'
import { type PrivateKey, publicKeyOf } from '../../primitives/secp256k1.ts'
import type { Clock } from '../../runtime/clock.ts'
import { Feed } from '../../runtime/feed.ts'
import { MINUTE_MS } from '../../runtime/units.ts'
import { nodeIdOf } from '../enode.ts'
import type { NodeId } from '../types.ts'
import { isLoopback, isMeaningfulTo, isSpecial, subnetOf } from './ip.ts'
import { addressEntries, type NodeAddress, type NodeRecord, type RecordEntries, signRecord } from './record.ts'

/** Few enough for a small network. They must also be most of those who have spoken. */
const MIN_WITNESSES = 3
const MAX_WITNESSES = 64
const TESTIMONY_LIFE_MS = 10 * MINUTE_MS

/** Keeps the sequence number across restarts, since others ignore a record older than the one they hold. */
export interface SequenceStore {
  load(): bigint | undefined
  save(seq: bigint): void
}

export interface LocalRecordOptions {
  readonly privateKey: PrivateKey
  /** Where the node listens. */
  readonly bound: NodeAddress
  readonly entries?: RecordEntries | undefined
  readonly store?: SequenceStore | undefined
}

/** This node's own record, signed afresh whenever what it says changes. */
export class LocalRecord {
  readonly id: NodeId
  readonly privateKey: PrivateKey
  readonly changed = new Feed<NodeRecord>()
  record: NodeRecord
  private readonly options: LocalRecordOptions
  private readonly clock: Clock
  private readonly testimony = new Map<string, { ip: string; atMs: number }>()
  private entries: RecordEntries
  private external: Partial<NodeAddress> = {}
  private witnessedIp: string | undefined

  constructor(options: LocalRecordOptions, clock: Clock) {
    this.options = options
    this.clock = clock
    this.privateKey = options.privateKey
    this.id = nodeIdOf(publicKeyOf(options.privateKey))
    this.entries = { ...options.entries }
    // The time keeps the number rising even where the key has outlived its data directory.
    const [next, now] = [(options.store?.load() ?? 0n) + 1n, BigInt(clock.now())]
    this.record = this.sign(next > now ? next : now, this.entries)
  }

  /** What the operator or the gateway said, else the address it is bound to, else what other nodes see. */
  get address(): NodeAddress {
    const { bound } = this.options
    const ip = isSpecial(bound.ip) ? (this.witnessedIp ?? '127.0.0.1') : bound.ip
    return { ...bound, ip, ...this.external }
  }

  set(key: string, value: RlpValue): void {
    if (this.record.entries.get(key)?.equals(encodeRlp(value))) return
    this.renew({ ...this.entries, [key]: value })
  }

  setExternal(address: Partial<NodeAddress>): void {
    this.changeAddress(() => {
      this.external = address
    })
  }

  /** Notes that the node at `witnessIp` sees our packets come from `ip`. A subnet has one voice. */
  witnessed(witnessIp: string, ip: string): void {
    if (!isSpecial(this.options.bound.ip) || isLoopback(ip) || !isMeaningfulTo(witnessIp, ip)) return
    const { testimony } = this
    const nowMs = this.clock.monotonic()
    const witness = subnetOf(witnessIp) ?? witnessIp
    testimony.delete(witness)
    testimony.set(witness, { ip, atMs: nowMs })
    for (const [key, { atMs }] of testimony) {
      if (testimony.size > MAX_WITNESSES || nowMs - atMs > TESTIMONY_LIFE_MS) testimony.delete(key)
    }
    const agreeing = [...testimony.values()].filter((said) => said.ip === ip).length
    if (agreeing < MIN_WITNESSES || 2 * agreeing <= testimony.size) return
    this.changeAddress(() => {
      this.witnessedIp = ip
    })
  }

  private changeAddress(change: () => void): void {
    const before = this.address
    change()
    const { ip, udpPort, tcpPort } = this.address
    if (ip !== before.ip || udpPort !== before.udpPort || tcpPort !== before.tcpPort) this.renew()
  }

  private renew(entries = this.entries): void {
    this.record = this.sign(this.record.seq + 1n, entries)
    this.entries = entries
    this.changed.emit(this.record)
  }

  private sign(seq: bigint, entries: RecordEntries): NodeRecord {
    this.options.store?.save(seq)
    return signRecord(this.privateKey, seq, { ...entries, ...addressEntries(this.address) })
  }
}
