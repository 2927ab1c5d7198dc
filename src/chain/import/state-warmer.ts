import type { Client } from '../../runtime/fair-queue.ts'
import { defineJob, type JobRunner } from '../jobs.ts'
import { type CheckedBlock, signedBlock } from './checked-block.ts'

interface WarmRequest {
  readonly blocks: readonly CheckedBlock[]
  /** That of a lone block. */
  readonly shared: SharedArrayBuffer | undefined
  readonly share: number
  readonly shares: number
}

/** Fewer reads from the disk than this cost an import less than executing it twice would. */
const MIN_DISK_READS = 100

export const warmState = defineJob(
  import.meta.url,
  'warmState',
  async ({ blocks, shared, share, shares }: WarmRequest, context) => {
    // The main thread loads this file too, and has no use for the EVM.
    const { warmBlock } = await import('./warm-state.ts')
    let ran = 0
    for (const block of blocks)
      if (block.precheck.status === 'passed' || block.precheck.status === 'unrecovered')
        ran += warmBlock(signedBlock({ ...block, shared }), share, shares, context)
    return ran
  },
)

/** Has the query threads warm the state for each import, as long as imports keep finding it cold. */
export class StateWarmer {
  private readonly jobs: JobRunner
  private readonly threads: number
  private readonly diskReads: () => number
  /** It takes fair turns with the node's RPC clients. */
  private readonly client: Client = {}
  private isCold = false

  /** @param diskReads counts the pages of mapped files that the process has had to wait for */
  constructor(jobs: JobRunner, threads: number, diskReads = (): number => process.resourceUsage().majorPageFault) {
    this.jobs = jobs
    this.threads = threads
    this.diskReads = diskReads
  }

  async during<Result>(checked: readonly CheckedBlock[], importing: () => Promise<Result>): Promise<Result> {
    const before = this.diskReads()
    const ended = this.isCold ? this.start(checked) : undefined
    try {
      return await importing()
    } finally {
      ended?.abort()
      this.isCold = this.diskReads() - before >= MIN_DISK_READS
    }
  }

  private start(checked: readonly CheckedBlock[]): AbortController {
    const ended = new AbortController()
    const request = {
      blocks: checked.map(({ raw, precheck }) => ({ raw, precheck })),
      shared: checked[0]?.shared,
      shares: this.threads,
    }
    // Whatever goes wrong here, the chain thread meets it too, and reports it.
    for (let share = 0; share < this.threads; share++)
      this.jobs.run(warmState, { ...request, share }, { signal: ended.signal, client: this.client }).catch(() => {})
    return ended
  }
}
