import { html, note, svg } from './dom.ts'
import { count, delay } from './format.ts'
import type { Member, Spread } from './spread.ts'

const HEIGHT = 264
const MARGIN = { left: 54, top: 14, bottom: 24 }
const MIN_COLUMNS = 12
/** Room for a dot of each member, side by side. */
const MIN_COLUMN_WIDTH = 30
/** Keeps block numbers on the axis from touching. */
const LABEL_WIDTH = 56

/** The scale is logarithmic, since a block that is pushed takes milliseconds and one that is fetched takes hundreds. */
const decadesOf = (ms: number): number => Math.log10(Math.max(1, ms))

/** A column for each block, with a dot for the time that it took to reach each member. */
export function drawPlot(
  members: readonly Member[],
  recent: readonly Spread[],
  shown: Spread | undefined,
  width: number,
): Node[] {
  const room = Math.floor((width - MARGIN.left) / MIN_COLUMN_WIDTH)
  if (room < 1) return []
  const spreads = recent.slice(-room)
  const delays = spreads.flatMap(({ hops }) => hops.map(({ delayMs }) => delayMs)).sort((a, b) => a - b)
  const medianMs = delays[Math.floor(delays.length / 2)]
  if (medianMs === undefined) return [note('Waiting for a block to spread.')]

  const decades = Math.max(2, Math.ceil(decadesOf(Math.max(...delays))))
  const floor = HEIGHT - MARGIN.bottom
  const yOf = (ms: number): number => floor - ((floor - MARGIN.top) * decadesOf(ms)) / decades
  const columnWidth = (width - MARGIN.left) / Math.max(Math.min(MIN_COLUMNS, room), spreads.length)
  const labelEvery = Math.ceil(LABEL_WIDTH / columnWidth)

  const scale = Array.from({ length: decades + 1 }, (_, index) => 10 ** index).flatMap((ms) => [
    svg('line', { class: 'rule', x1: MARGIN.left, x2: width, y1: yOf(ms), y2: yOf(ms) }),
    svg('text', { class: 'tick', x: MARGIN.left - 8, y: yOf(ms) + 4 }, delay(ms)),
  ])
  const columns = spreads.map((spread, index) => {
    const left = MARGIN.left + index * columnWidth
    const x = left + columnWidth / 2
    const times = spread.hops.map(({ to, delayMs }) => `\n${to.label} +${delay(delayMs)}`).join('')
    const box = { x: left + 1, y: MARGIN.top - 6, width: columnWidth - 2, height: floor - MARGIN.top + 12, rx: 4 }
    // Side by side, so that equal times do not hide each other.
    const xOf = (member: Member): number => left + (columnWidth * (members.indexOf(member) + 2)) / (members.length + 3)
    return svg(
      'g',
      { 'data-hash': spread.hash },
      svg('title', {}, `Block ${count(spread.number)}, sealed by ${spread.origin.label}${times}`),
      svg('rect', { class: spread === shown ? 'column shown' : 'column', ...box }),
      index % labelEvery === 0 && svg('text', { x, y: HEIGHT - 4 }, count(spread.number)),
      ...spread.hops.map(({ to, delayMs }) =>
        svg('circle', { class: 'dot', colour: to.colour, cx: xOf(to), cy: yOf(delayMs), r: 4 }),
      ),
    )
  })
  return [
    note(`From seal to arrival: median ${delay(medianMs)}. Click a block to hold it.`),
    svg('svg', { width, height: HEIGHT, role: 'img', 'aria-label': 'Propagation times' }, ...scale, ...columns),
    html(
      'ul',
      { class: 'chips' },
      ...members.map(({ label, colour }) => html('li', { class: 'dotted', colour }, label)),
    ),
  ]
}
