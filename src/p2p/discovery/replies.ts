import type { Clock, Timer } from '../../runtime/clock.ts'
import { formatEndpoint } from '../address.ts'
import type { Endpoint, NodeId } from '../types.ts'

/** Far more than our own requests need. The rest is room for pinging back the strangers who ping us. */
const MAX_AWAITED_NODES = 1024

/** Takes a packet from the awaited node. Returns true once it has all it wants, or how many ms more to wait. */
export type Collect<Packet> = (packet: Packet) => boolean | number

/** A node at an address. */
export const contactKey = (id: NodeId, endpoint: Endpoint): string => `${id}@${formatEndpoint(endpoint)}`

interface Waiter<Packet> {
  readonly collect: Collect<Packet>
  readonly finish: () => void
  timer: Timer
}

/** The requests that await a reply. Only packets from the right node at the right address reach them. */
export class Replies<Packet> {
  private readonly waiters = new Map<string, Set<Waiter<Packet>>>()
  private readonly clock: Clock
  private closed = false

  constructor(clock: Clock) {
    this.clock = clock
  }

  get isFull(): boolean {
    return this.waiters.size >= MAX_AWAITED_NODES
  }

  /** Resolves when `collect` is satisfied, the time is up, or this is closed. */
  collect(contact: string, timeoutMs: number, collect: Collect<Packet>): Promise<void> {
    if (this.closed) return Promise.resolve()
    return new Promise((resolve) => {
      const waiters = this.waiters.get(contact) ?? new Set()
      const finish = (): void => {
        waiter.timer.cancel()
        waiters.delete(waiter)
        if (waiters.size === 0) this.waiters.delete(contact)
        resolve()
      }
      const waiter = { collect, finish, timer: this.clock.after(timeoutMs, finish) }
      this.waiters.set(contact, waiters.add(waiter))
    })
  }

  /** The first value that `match` makes of a packet, or undefined if none comes in time. */
  async first<T>(contact: string, timeoutMs: number, match: (packet: Packet) => T | undefined): Promise<T | undefined> {
    let value: T | undefined
    await this.collect(contact, timeoutMs, (packet) => {
      value = match(packet)
      return value !== undefined
    })
    return value
  }

  deliver(contact: string, packet: Packet): void {
    for (const waiter of [...(this.waiters.get(contact) ?? [])]) {
      const verdict = waiter.collect(packet)
      if (verdict === true) waiter.finish()
      else if (verdict !== false) {
        waiter.timer.cancel()
        waiter.timer = this.clock.after(verdict, waiter.finish)
      }
    }
  }

  close(): void {
    this.closed = true
    for (const waiters of [...this.waiters.values()]) for (const waiter of [...waiters]) waiter.finish()
  }
}
