import type { View } from '../view.ts'
import { html, patch } from './dom.ts'
import { drawGraph } from './graph.ts'
import { badge, blocksOf, figuresOf, peersOf, pluginsOf, statusOf, syncOf } from './panels.ts'
import { drawPlot } from './plot.ts'
import { type Member, membersOf, spreadsOf } from './spread.ts'

const REFRESH_MS = 1000
const TIMEOUT_MS = 10_000
/** Throughput is averaged over this many views. */
const KEPT_VIEWS = 6
/** A block is drawn once it has had this long to get everywhere. */
const SETTLE_MS = 400

let views: View[] = []
let heldHash: string | undefined

const panel = (id: string): HTMLElement => document.getElementById(id) as HTMLElement
const show = (id: string, nodes: readonly Node[]): void => patch(panel(id), nodes)

function showNetwork(members: readonly Member[], nowMs: number): void {
  for (const section of document.querySelectorAll('.network')) section.toggleAttribute('hidden', members.length < 2)
  if (members.length < 2) return
  const spreads = spreadsOf(members)
  const shown =
    spreads.find(({ hash }) => hash === heldHash) ?? spreads.findLast(({ sealedMs }) => nowMs - sealedMs > SETTLE_MS)
  show('graph', drawGraph(members, shown, panel('graph').clientWidth))
  show('propagation', drawPlot(members, spreads, shown, panel('propagation').clientWidth))
}

function render(): void {
  const [earlier, view] = [views[0], views.at(-1)]
  if (!earlier || !view) return
  const { self, chainId, client, timeMs } = view
  const members = membersOf(view)
  document.title = `${self.name ?? 'Keelson'} · block ${self.head}`
  show('identity', [html('span', {}, [self.name, `chain ${chainId}`, client].filter(Boolean).join(' · '))])
  show('figures', figuresOf(view))
  showNetwork(members, timeMs)
  show('blocks', blocksOf(view, members))
  show('sync', syncOf(view, members))
  show('plugins', pluginsOf(view))
  show('peers', peersOf(view, earlier, members))
}

async function refresh(): Promise<void> {
  const view: View | undefined = await fetch('api/view', { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => response.json())
    .catch(() => undefined)
  document.body.classList.toggle('stale', !view)
  show('status', view ? statusOf(view) : badge('bad', 'The node is not answering'))
  if (view) views = [...views, view].slice(-KEPT_VIEWS)
  render()
}

panel('propagation').addEventListener('click', ({ target }) => {
  const hash = (target as Element).closest('[data-hash]')?.getAttribute('data-hash') ?? undefined
  heldHash = hash === heldHash ? undefined : hash
  render()
})
window.addEventListener('resize', render)

for (; ; await new Promise((resolve) => setTimeout(resolve, REFRESH_MS))) {
  if (!document.hidden || views.length === 0) await refresh()
}
