import { note, svg } from './dom.ts'
import { count, delay, roughly } from './format.ts'
import type { Hop, Member, Spread } from './spread.ts'

interface Point {
  readonly x: number
  readonly y: number
}

const HEIGHT = 290
const RADIUS = 19
/** Room for the two lines of text beside each member. */
const MARGIN = { x: 52, y: 64 }
const MAX_HALF_WIDTH = 190
const ARROW = 9
const ROLES = { signer: 'signer', full: 'full node', light: 'light client' }

function placesOf(members: readonly Member[], width: number): (member: Member) => Point {
  const halfWidth = Math.min(MAX_HALF_WIDTH, width / 2 - MARGIN.x)
  return (member) => {
    const angle = (2 * Math.PI * members.indexOf(member)) / members.length
    return { x: width / 2 + halfWidth * Math.sin(angle), y: HEIGHT / 2 - (HEIGHT / 2 - MARGIN.y) * Math.cos(angle) }
  }
}

function line(from: Point, to: Point, className: string): SVGElement {
  return svg('line', { class: className, x1: from.x, y1: from.y, x2: to.x, y2: to.y })
}

function arrow(from: Point, to: Point, colour: string): SVGElement {
  const angle = Math.atan2(to.y - from.y, to.x - from.x)
  const short = (by: number): Point => ({ x: to.x - by * Math.cos(angle), y: to.y - by * Math.sin(angle) })
  const tip = short(RADIUS + 3)
  const head = svg('path', {
    class: 'arrowhead',
    d: `M0 0L${-ARROW - 2} ${ARROW / 1.8}V${-ARROW / 1.8}Z`,
    transform: `translate(${tip.x} ${tip.y}) rotate(${(angle * 180) / Math.PI})`,
  })
  return svg('g', { colour }, line(from, short(RADIUS + ARROW), 'hop'), head)
}

function captionOf(member: Member, isOrigin: boolean, hop: Hop | undefined): string {
  if (member.status === 'down') return 'down'
  if (isOrigin) return 'sealed it'
  if (hop) return `+${delay(hop.delayMs)}`
  return member.status === 'syncing' ? 'syncing' : ROLES[member.role]
}

function drawMember(member: Member, { x, y }: Point, spread: Spread | undefined): SVGElement {
  const isOrigin = spread?.origin === member
  const hop = spread?.hops.find(({ to }) => to === member)
  const textY = y < HEIGHT / 2 ? y - RADIUS - 22 : y + RADIUS + 16
  return svg(
    'a',
    { class: `member ${isOrigin ? 'origin' : ''} ${member.status}`, colour: member.colour, href: member.url },
    svg('title', {}, `${member.label}: ${ROLES[member.role]} at block ${count(member.head)}. Opens its dashboard.`),
    svg('circle', { class: 'disc', cx: x, cy: y, r: RADIUS }),
    svg('text', { class: 'height', x, y: y + 4 }, member.head < 10_000 ? String(member.head) : roughly(member.head)),
    svg('text', { class: 'name', x, y: textY }, member.label),
    svg('text', { class: hop ? 'delay' : '', x, y: textY + 15 }, captionOf(member, isOrigin, hop)),
  )
}

/** The members and their connections, with the way that one block took. */
export function drawGraph(members: readonly Member[], spread: Spread | undefined, width: number): Node[] {
  const placeOf = placesOf(members, width)
  const links = members.flatMap((one, index) =>
    members
      .slice(index + 1)
      .filter((other) => one.peers.includes(other.id) && other.peers.includes(one.id))
      .map((other) => line(placeOf(one), placeOf(other), 'link')),
  )
  const arrows = spread?.hops.map(({ from, to }) => from && arrow(placeOf(from), placeOf(to), spread.origin.colour))
  const caption = spread
    ? `How block ${count(spread.number)} spread. Each circle shows that node's head.`
    : 'Waiting for a block.'
  const picture = svg(
    'svg',
    { width, height: HEIGHT, role: 'group', 'aria-label': 'The network' },
    svg('g', {}, ...links),
    svg('g', {}, ...(arrows ?? [])),
    svg('g', {}, ...members.map((member) => drawMember(member, placeOf(member), spread))),
  )
  return [note(caption), picture]
}
