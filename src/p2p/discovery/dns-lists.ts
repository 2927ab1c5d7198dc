import { keyOf } from '../../primitives/bytes.ts'
import type { Environment } from '../../runtime/environment.ts'
import { messageOf } from '../../runtime/errors.ts'
import { LruCache } from '../../runtime/lru.ts'
import { randomInt } from '../../runtime/random.ts'
import { MINUTE_MS, SECOND_MS } from '../../runtime/units.ts'
import { type ListEntry, type ListLink, type ListRoot, parseListEntry, parseListRoot } from './dns-entries.ts'
import type { NodeRecord } from './record.ts'

const ROOT_LIFE_MS = 30 * MINUTE_MS
const RETRY_ROOT_MS = 10 * SECOND_MS
/** About four megabytes, and a little more than the largest public list. */
const MAX_CACHED_ENTRIES = 4096
/** These bound a walk over lists that were made to have no end. */
const MAX_LISTS = 64
const MAX_ENTRIES_IN_WALK = 20_000
/** After this many entries in a row have failed, the resolver is down or the list has been replaced. */
const MAX_FAILURES_IN_A_ROW = 5

/** The TXT records of a name, each with its strings joined. */
export type ResolveTxt = (name: string) => Promise<string[]>

interface List {
  readonly link: ListLink
  root?: ListRoot
  refreshAtMs: number
  problem?: string | undefined
}

/** An entry that is yet to be read, and the kind of leaf that its subtree may have. */
interface Visit {
  readonly list: List
  readonly hash: string
  readonly leaves: 'record' | 'link'
}

/** Reads EIP-1459 node lists, an entry at a time and in random order. */
export class DnsLists {
  private readonly lists = new LruCache<string, List>(2 * MAX_LISTS)
  private readonly entries = new LruCache<string, ListEntry>(MAX_CACHED_ENTRIES)
  private readonly links: readonly ListLink[]
  private readonly resolveTxt: ResolveTxt
  private readonly env: Environment

  constructor(links: readonly ListLink[], resolveTxt: ResolveTxt, env: Environment) {
    this.links = links
    this.resolveTxt = resolveTxt
    this.env = env
  }

  /** Why one of the given lists cannot be read, if one cannot. */
  diagnose(): string | undefined {
    const failed = this.links.map((link) => this.listAt(link)).find(({ problem }) => problem)
    return failed && `the DNS list at ${failed.link.domain} cannot be read: ${failed.problem}`
  }

  /** Every record of the lists, and of those that they link to. */
  async *walk(): AsyncGenerator<NodeRecord, void> {
    const entered = new Set<List>()
    const seen = new Set<string>()
    const toVisit: Visit[] = []
    const plan = (visit: Visit): void => {
      const name = `${visit.leaves} ${visit.hash}.${visit.list.link.domain}`
      if (!seen.has(name) && seen.size < MAX_ENTRIES_IN_WALK && seen.add(name)) toVisit.push(visit)
    }
    const enter = async (link: ListLink): Promise<void> => {
      if (entered.size >= MAX_LISTS) return
      const list = this.listAt(link)
      const root = entered.has(list) ? undefined : await this.rootOf(list)
      entered.add(list)
      if (!root) return
      plan({ list, hash: root.records, leaves: 'record' })
      plan({ list, hash: root.links, leaves: 'link' })
    }

    for (const link of this.links) await enter(link)
    for (let failures = 0; failures < MAX_FAILURES_IN_A_ROW; ) {
      const [visit] = toVisit.splice(randomInt(this.env.random, toVisit.length), 1)
      if (!visit) return
      const entry = await this.entryOf(visit)
      failures = entry ? 0 : failures + 1
      if (entry?.kind === 'branch') for (const hash of entry.children) plan({ ...visit, hash })
      else if (entry?.kind !== visit.leaves) continue
      else if (entry.kind === 'record') yield entry.record
      else await enter(entry.link)
    }
  }

  private listAt(link: ListLink): List {
    const key = `${keyOf(link.publicKey)}@${link.domain}`
    const list = this.lists.get(key) ?? { link, refreshAtMs: 0 }
    this.lists.set(key, list)
    return list
  }

  /** The newest root seen. An older one is a stale cache or a replay. */
  private async rootOf(list: List): Promise<ListRoot | undefined> {
    const { clock, log } = this.env
    if (clock.monotonic() < list.refreshAtMs) return list.root
    try {
      const root = parseListRoot(await this.resolveTxt(list.link.domain), list.link)
      if (root.seq >= (list.root?.seq ?? 0n)) list.root = root
      list.problem = undefined
    } catch (error) {
      list.problem = messageOf(error)
      log.debug('Cannot read a DNS list', { domain: list.link.domain, error: list.problem })
    }
    list.refreshAtMs = clock.monotonic() + (list.problem ? RETRY_ROOT_MS : ROOT_LIFE_MS)
    return list.root
  }

  private async entryOf({ list, hash }: Visit): Promise<ListEntry | undefined> {
    const name = `${hash}.${list.link.domain}`
    try {
      const entry = this.entries.get(hash) ?? parseListEntry(await this.resolveTxt(name), hash)
      this.entries.set(hash, entry)
      return entry
    } catch (error) {
      this.env.log.debug('Cannot read an entry of a DNS list', { name, error: messageOf(error) })
      list.refreshAtMs = Math.min(list.refreshAtMs, this.env.clock.monotonic() + RETRY_ROOT_MS)
      return undefined
    }
  }
}
