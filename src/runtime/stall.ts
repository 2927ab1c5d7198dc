/** Something that keeps the head from moving. */
export interface Stall {
  /** The label of its metric: lower-case letters, digits and `_`, from a small fixed set. */
  readonly reason: string
  /** What is being waited for. It may quote peers. */
  readonly why: string
  /** What the operator can do about it. */
  readonly remedy: string
  /** It is a likely cause and not a known one, so it is shown only while no known one is. */
  readonly tentative?: boolean | undefined
  /** The node should keep its traffic all the same. */
  readonly staysReady?: boolean | undefined
}

/**
 * `moving`: there was progress in the last few block periods. `late`: there was none, and a block is due. `idle`: there
 * was none, but blocks are made on demand and no transaction waits for one.
 */
export type HeadPace = 'moving' | 'idle' | 'late'
