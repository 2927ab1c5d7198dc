import type { MemberView, View } from '../view.ts'

export interface Member extends MemberView {
  readonly label: string
  readonly colour: string
}

export interface Hop {
  readonly to: Member
  /** Undefined if the block was not relayed by gossip. */
  readonly from: Member | undefined
  /** Since it was sealed. */
  readonly delayMs: number
}

/** How one block went through the network. */
export interface Spread {
  readonly number: number
  readonly hash: string
  readonly sealedMs: number
  readonly origin: Member
  readonly hops: readonly Hop[]
}

const COLOURS = 6
const SHOWN_BLOCKS = 16

export function membersOf({ self, others }: View): Member[] {
  return [self, ...others].map((member, index) => ({
    ...member,
    label: member.name ?? member.id.slice(0, 8),
    colour: `var(--member-${index % COLOURS})`,
  }))
}

/** A member that was catching up got the block late for a reason that says nothing about propagation. */
function hopTo(to: Member, hash: string, sealedMs: number, members: readonly Member[]): Hop[] {
  const arrival = to.arrivals.find((candidate) => candidate.hash === hash)
  const wasFollowing = to.arrivals.some(({ timeMs }) => timeMs < sealedMs)
  if (!arrival || arrival.sealed || !wasFollowing) return []
  return [{ to, from: members.find(({ id }) => id === arrival.from), delayMs: Math.max(0, arrival.timeMs - sealedMs) }]
}

/** The recent blocks that members sealed, oldest first. */
export function spreadsOf(members: readonly Member[]): Spread[] {
  const spreads = members.flatMap((origin) =>
    origin.arrivals
      .filter(({ sealed }) => sealed)
      .map(({ number, hash, timeMs: sealedMs }) => {
        const hops = members.flatMap((to) => hopTo(to, hash, sealedMs, members))
        return { number, hash, sealedMs, origin, hops }
      }),
  )
  return spreads.sort((a, b) => a.sealedMs - b.sealedMs).slice(-SHOWN_BLOCKS)
}
