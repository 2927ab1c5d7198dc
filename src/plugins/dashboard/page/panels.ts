import type { BlockView, DownloadedState, PeerView, PluginView, SyncView, View } from '../view.ts'
import { bar, type Child, html, note, table } from './dom.ts'
import { bytes, count, delay, duration, roughly, shortHex, UNKNOWN } from './format.ts'
import type { Member } from './spread.ts'

const PLUGIN_WORDS: Readonly<Record<string, string>> = { NOT_READY: 'loading', READY: 'idle', STOPPED: 'stopped' }

/** Ten of mainnet's slots. */
const STALE_HEAD_MS = 120_000

const tag = ({ label, colour }: Member): HTMLElement => html('span', { class: 'dotted', colour }, label)

export function badge(tone: 'good' | 'busy' | 'bad', text: string): Node[] {
  return [html('span', { class: `badge dotted ${tone}` }, text)]
}

export function statusOf({ sync, peers, plugins, stalls: [stall], blocks: [head], timeMs }: View): Node[] {
  if (plugins.some(hasFailed)) return badge('bad', 'A plugin has failed')
  const ageMs = head?.number ? timeMs - head.timeMs : undefined
  const lateness = ageMs === undefined ? 'Stalled' : `No block for ${duration(ageMs)}`
  if (stall && stall.reason !== 'no_peers') return badge('bad', `${lateness}: ${stall.reason.replaceAll('_', ' ')}`)
  if (sync) return badge('busy', 'Syncing')
  if (peers.length === 0) return badge('busy', 'No peers')
  if (ageMs === undefined) return badge('busy', 'Waiting for a block')
  return ageMs > STALE_HEAD_MS ? badge('busy', lateness) : badge('good', 'Following the chain')
}

export function figuresOf({ blocks, peers, pool, timeMs }: View): Node[] {
  const figure = (title: string, value: string, detail: string): HTMLElement =>
    html('div', { class: 'figure' }, note(title), html('strong', {}, value), note(detail))
  const [head] = blocks
  const inbound = peers.filter((peer) => peer.inbound).length
  // The genesis has whatever time its author chose.
  const timed = blocks.filter(({ number }) => number > 0)
  const spanMs = (head?.timeMs ?? 0) - (timed.at(-1)?.timeMs ?? 0)
  const included = timed.slice(0, -1).reduce((sum, { transactions = 0 }) => sum + transactions, 0)
  const hasRate = timed.length > 1 && spanMs > 0 && head?.transactions !== undefined
  return [
    figure('Head', count(head?.number ?? 0), head?.number ? `${duration(timeMs - head.timeMs)} ago` : 'the genesis'),
    figure(
      'Block time',
      timed.length > 1 ? delay(spanMs / (timed.length - 1)) : UNKNOWN,
      hasRate ? `${roughly((1000 * included) / spanMs)} transactions/s` : 'of recent blocks',
    ),
    figure('Peers', count(peers.length), `${inbound} in, ${peers.length - inbound} out`),
    figure(
      'Pending in pool',
      pool ? count(pool.pending) : UNKNOWN,
      pool ? `${count(pool.queued)} more queued` : 'this node has no pool',
    ),
  ]
}

export function blocksOf({ blocks, timeMs }: View, members: readonly Member[]): Node[] {
  function producerOf({ producer }: BlockView): Child {
    if (!producer) return UNKNOWN
    const member = members.find(({ signer, name }) => name && signer === producer)
    return member ? tag(member) : html('span', { class: 'mono', title: producer }, shortHex(producer))
  }
  return [
    table(blocks, [
      { title: 'Block', cell: ({ number }) => count(number) },
      {
        title: 'Hash',
        class: 'optional',
        cell: ({ hash }) => html('span', { class: 'mono', title: hash }, shortHex(hash)),
      },
      { title: 'Made by', cell: producerOf },
      { title: 'Txs', class: 'number', cell: ({ transactions }) => String(transactions ?? UNKNOWN) },
      {
        title: 'Gas',
        class: 'number',
        cell: ({ gasUsed, gasLimit }) => html('span', { title: `of ${count(gasLimit)}` }, roughly(gasUsed)),
      },
      { title: 'Age', class: 'number', cell: (block) => (block.number ? duration(timeMs - block.timeMs) : UNKNOWN) },
    ]),
  ]
}

function progressOf({ startingBlock, currentBlock, highestBlock, blocksPerSecond, secondsLeft }: SyncView): Node[] {
  const left = secondsLeft === undefined ? '' : `, ${duration(1000 * secondsLeft)} left`
  return [
    note(`Block ${count(currentBlock)} of ${count(highestBlock)}, at ${roughly(blocksPerSecond)} a second${left}`),
    bar((currentBlock - startingBlock) / (highestBlock - startingBlock), 'Blocks', 'spaced'),
  ]
}

function queuesOf({ queues }: SyncView): HTMLElement {
  return table(queues, [
    { title: 'Queue', cell: ({ name }) => name },
    {
      title: 'Progress',
      cell: ({ name, waiting, inFlight, done }) => bar(done / (waiting + inFlight + done || 1), name),
    },
    { title: 'Waiting', class: 'number', cell: ({ waiting }) => count(waiting) },
    { title: 'Asked', class: 'number', cell: ({ inFlight }) => count(inFlight) },
    { title: 'Done', class: 'number', cell: ({ done }) => count(done) },
  ])
}

function stateOf({ accounts, slots, nodes, bytes: size }: DownloadedState): string {
  const parts = [`${count(accounts)} accounts`, `${count(slots)} slots`, nodes > 0 && `${count(nodes)} trie nodes`]
  return `${parts.filter(Boolean).join(', ')} (${bytes(size)})`
}

/** The node's own sync, and then whatever is worth saying of the other members'. */
export function syncOf({ sync, self }: View, members: readonly Member[]): Node[] {
  const nodes = sync ? progressOf(sync) : [note('Nothing to download.')]
  if (self.downloaded) nodes.push(note(`State downloaded: ${stateOf(self.downloaded)}`))
  if (self.downloaded && sync) nodes.push(bar(self.downloaded.shareDone, 'State', 'spaced'))
  if (sync && sync.queues.length > 0) nodes.push(queuesOf(sync))
  for (const member of members.slice(1)) {
    const { status, head, downloaded } = member
    if (status === 'syncing') nodes.push(html('p', {}, tag(member), ` is syncing, at block ${count(head)}`))
    else if (downloaded) nodes.push(html('p', {}, tag(member), ` downloaded ${stateOf(downloaded)}`))
  }
  return nodes
}

/** A narrow screen has room only for the name and version, in `Geth/v1.17.5/linux-amd64/go1.25`. */
function clientOf({ name }: PeerView): HTMLElement {
  const [, program = name, version, rest] = /^([^/]*\/)([^/]*)(.*)$/s.exec(name) ?? []
  return html('bdi', {}, program, html('wbr'), version, html('span', { class: 'optional' }, rest))
}

/** Throughput is the difference from an `earlier` view. */
export function peersOf(view: View, earlier: View, members: readonly Member[]): Node[] {
  if (view.peers.length === 0) return [note(view.diagnosis ?? 'None.')]
  const rateOf = (field: 'sentBytes' | 'receivedBytes') => (peer: PeerView) => {
    const before = earlier.peers.find(({ id }) => id === peer.id)
    const seconds = (view.timeMs - earlier.timeMs) / 1000
    return before && seconds > 0 ? `${bytes(Math.max(0, peer[field] - before[field]) / seconds)}/s` : UNKNOWN
  }
  function identityOf({ id }: PeerView): Child {
    const member = members.find((candidate) => candidate.id === id)
    return member ? tag(member) : html('span', { class: 'mono', title: id }, id.slice(0, 8))
  }
  return [
    table(view.peers, [
      { title: 'Peer', cell: identityOf },
      { title: 'Client', class: 'wraps client', cell: clientOf },
      { title: 'Protocols', class: 'optional', cell: ({ protocols }) => protocols.join(', ') },
      { title: 'Address', class: 'optional', cell: ({ address, inbound }) => `${address} ${inbound ? 'in' : 'out'}` },
      { title: 'Down', class: 'number', cell: rateOf('receivedBytes') },
      { title: 'Up', class: 'number optional', cell: rateOf('sentBytes') },
      { title: 'Ping', class: 'number', cell: ({ roundTripMs: ms }) => (ms === undefined ? UNKNOWN : delay(ms)) },
    ]),
  ]
}

function hasFailed({ status, error }: PluginView): boolean {
  return status === 'STOPPED' && error !== undefined
}

export function pluginsOf({ plugins }: View): Node[] {
  function chip(plugin: PluginView): HTMLElement {
    const { name, status, error } = plugin
    if (hasFailed(plugin)) return html('li', { class: 'dotted bad' }, `${name} failed: ${error}`)
    if (status === 'STARTED') return html('li', { class: 'dotted good' }, name)
    return html('li', { class: 'dotted muted' }, `${name} (${PLUGIN_WORDS[status]})`)
  }
  const rank = (plugin: PluginView): number => (hasFailed(plugin) ? 0 : plugin.status === 'STARTED' ? 1 : 2)
  return [html('ul', { class: 'chips' }, ...plugins.toSorted((a, b) => rank(a) - rank(b)).map(chip))]
}
