// What the devnet command and its members say to each other, over the channel of a forked process.

export interface Started {
  readonly kind: 'started'
  readonly enode: string
  readonly head: number
  readonly http: string | undefined
  readonly ws: string | undefined
  readonly dashboard: string | undefined
}

export interface CaughtUp {
  readonly kind: 'caught-up'
  readonly head: number
  /** What a snap sync downloaded as ranges. */
  readonly accounts: number | undefined
  readonly slots: number | undefined
}

export type FromMember = Started | CaughtUp

/** Asks the first signer to draw another member on its dashboard. */
export interface ToMember {
  readonly watch: string
}
