// Synchronous work cannot be ended from outside without ending its thread. So long work passes checkpoints, at which
// whoever started it may throw.

/** `gas` is about how much work comes before the next checkpoint, on the EVM's scale. */
export type Watcher = (gas: number) => void

/** About what a trip out of the interpreter costs. */
const STEP_GAS = 100
/** Enough for most calls of wallets and dapps, however slow the machine is just then. */
const BRIEF_GAS = 200_000
/** Short enough that hundreds of jobs can be tried in a second. */
const BRIEF_MS = 2

let watcher: Watcher | undefined
let gatherer: ((bytes: number) => void) | undefined

export function checkpoint(gas = STEP_GAS): void {
  watcher?.(gas)
}

/** Says that the work's result has grown. It may throw, as a checkpoint may. */
export function gathered(bytes: number): void {
  gatherer?.(bytes)
}

/** For a thread that does one job at a time. */
export function watchThread(onCheckpoint?: Watcher, onGathered?: (bytes: number) => void): void {
  watcher = onCheckpoint
  gatherer = onGathered
}

/** Adds a watcher for the length of some synchronous work. */
export function watched<T>(inner: Watcher, work: () => T): T {
  const outer = watcher
  watcher = (gas) => {
    outer?.(gas)
    inner(gas)
  }
  try {
    return work()
  } finally {
    watcher = outer
  }
}

/** Says, at each checkpoint, whether the work has proved not to be brief. Its time runs from the first. */
export function lengthGauge(): (gas: number) => boolean {
  let startMs: number | undefined
  let totalGas = 0
  return (gas) => {
    startMs ??= performance.now()
    totalGas += gas
    return totalGas > BRIEF_GAS && (gas > BRIEF_GAS || performance.now() - startMs > BRIEF_MS)
  }
}
