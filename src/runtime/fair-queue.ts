import { SECOND_MS } from './units.ts'

/** However much a client has used, it is forgiven this long after it stops. */
const MAX_DEBT_MS = 10 * SECOND_MS
/** Of each turn. A host's clients whose turns are shorter simply go round. */
export const FREE_MS = 2
/** Costly work gets ahead of newer, cheap work only by waiting several times as long as all such work would take. */
const COST_WEIGHT = 8

/** Someone who competes for the node's time, such as a connection. Only its identity matters. */
export interface Client {
  /** Clients with the same host share that host's part. */
  readonly host?: object | undefined
}

/** What a kind of work takes: the least of its last three turns, since a pause may fall in any one. */
export class UsualTime {
  ms = 0
  private lastMs = 0
  private earlierMs = 0

  note(usedMs: number): void {
    this.ms = Math.min(usedMs, this.lastMs, this.earlierMs)
    this.earlierMs = this.lastMs
    this.lastMs = usedMs
  }
}

export interface Queued {
  readonly client: Client
  readonly queuedMs: number
  /** What such work usually takes, if that is known. */
  readonly usual?: { readonly ms: number } | undefined
}

class Debt {
  /** When the others will have had as much time. */
  dueMs = 0
  private recentMs = 0

  add(usedMs: number, rivals: number, nowMs: number): void {
    // One slow turn among quick ones is more likely the collector's or the system's doing than the client's.
    const chargedMs = Math.min(usedMs, this.recentMs)
    this.recentMs = Math.max(usedMs, this.recentMs / 2)
    this.dueMs = Math.min(Math.max(this.dueMs, nowMs) + chargedMs * rivals, nowMs + MAX_DEBT_MS)
  }
}

interface Line<Item> {
  readonly items: Item[]
  readonly own: Debt
  readonly host: Debt | undefined
}

/**
 * Serves first the host, and then the client of that host, that has lately used least and asks for least. Each client's
 * own items keep their order. Whoever adds items bounds their number.
 */
export class FairQueue<Item extends Queued> {
  private readonly lines = new Map<Client, Line<Item>>()
  private readonly debts = new WeakMap<object, Debt>()
  size = 0

  push(item: Item): void {
    const { client } = item
    const line = this.lines.get(client)
    if (line) line.items.push(item)
    else
      this.lines.set(client, { items: [item], own: this.debtOf(client), host: client.host && this.debtOf(client.host) })
    this.size++
  }

  delete(item: Item): boolean {
    const items = this.lines.get(item.client)?.items ?? []
    const index = items.indexOf(item)
    if (index < 0) return false
    items.splice(index, 1)
    if (items.length === 0) this.lines.delete(item.client)
    this.size--
    return true
  }

  take(nowMs: number): Item | undefined {
    let best: Line<Item> | undefined
    for (const line of this.lines.values()) if (!best || this.compare(line, best, nowMs) < 0) best = line
    const item = best?.items[0]
    if (item) this.delete(item)
    return item
  }

  /** Time that a client uses while nobody waits costs it nothing. */
  charge(client: Client, usedMs: number, nowMs: number): void {
    this.debtOf(client).add(Math.max(0, usedMs - FREE_MS), this.lines.size, nowMs)
    if (client.host) this.debtOf(client.host).add(usedMs, this.lines.size, nowMs)
  }

  /** Every item, in about the order of service: each client's first, then each one's second, and so on. */
  inOrder(nowMs: number): Item[] {
    return [...this.lines.values()]
      .sort((a, b) => this.compare(a, b, nowMs))
      .flatMap(({ items }) => items.map((item, place) => ({ item, place })))
      .sort((a, b) => a.place - b.place)
      .map(({ item }) => item)
  }

  private debtOf(debtor: object): Debt {
    let debt = this.debts.get(debtor)
    if (!debt) {
      debt = new Debt()
      this.debts.set(debtor, debt)
    }
    return debt
  }

  private compare(a: Line<Item>, b: Line<Item>, nowMs: number): number {
    const byHost = Math.max(a.host?.dueMs ?? 0, nowMs) - Math.max(b.host?.dueMs ?? 0, nowMs)
    return byHost || this.rankMs(a) - this.rankMs(b)
  }

  private rankMs({ items, own }: Line<Item>): number {
    const { queuedMs, usual } = items[0] as Item
    return Math.max(own.dueMs, queuedMs) + Math.max(0, (usual?.ms ?? 0) - FREE_MS) * COST_WEIGHT * this.lines.size
  }
}
