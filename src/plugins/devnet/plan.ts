import type { Shape } from './genesis.ts'

export interface MemberPlan {
  readonly name: string
  readonly kind: 'signer' | 'light' | 'late' | 'full'
  /** The signers that it dials, by their place in the plan. */
  readonly dials: readonly number[]
}

/** Signers all know each other. The rest know two signers each, so that some blocks take two hops. */
export function planMembers({ nodes, signers }: Shape): MemberPlan[] {
  return Array.from({ length: nodes }, (_, index): MemberPlan => {
    if (index < signers) return { name: `signer-${index + 1}`, kind: 'signer', dials: [...Array(index).keys()] }
    const extra = index - signers
    const dials = [...new Set([(extra + 1) % signers, (extra + 2) % signers])]
    if (extra === 0) return { name: 'light', kind: 'light', dials }
    return extra === 1
      ? { name: 'late-joiner', kind: 'late', dials }
      : { name: `node-${index + 1}`, kind: 'full', dials }
  })
}
