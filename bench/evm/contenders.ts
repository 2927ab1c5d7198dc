// Each client times its own import of a scenario's last block: senders, execution, roots and all. None waits for a disk.
import { type ChildProcess, fork } from 'node:child_process'
import { cpSync, existsSync } from 'node:fs'
import type { Lab } from '../../interop/support/lab.ts'
import { SECOND_MS } from '../../src/runtime/units.ts'
import { inTemporaryFolder } from '../benchmark.ts'
import { peakOwnBytes } from '../clients.ts'

export interface ScenarioFiles {
  readonly genesis: string
  /** A file for each, since geth times a block only if it comes alone. */
  readonly blocks: readonly string[]
  readonly lastHash: string
}

export interface Timing {
  readonly seconds: number
  readonly peakBytes: number
}

/** One process for many scenarios, as a node is one process for many blocks. */
export class KeelsonProcess {
  private readonly child: ChildProcess = fork(new URL('keelson-process.js', import.meta.url))

  async time(files: ScenarioFiles): Promise<Timing> {
    const reply = new Promise<{ seconds: number } | { failure: string }>((resolve) => {
      this.child.once('exit', () => resolve({ failure: 'its process ended' })).once('message', resolve)
      this.child.send(files)
    })
    const peakBytes = await peakOwnBytes(this.child, () => reply)
    this.child.removeAllListeners('exit')
    const outcome = await reply
    if ('failure' in outcome) throw new Error(`Keelson failed: ${outcome.failure}`)
    return { seconds: outcome.seconds, peakBytes }
  }

  stop(): void {
    this.child.kill()
  }
}

/** geth logs a block's hash and timing only once it has accepted it. */
export async function timeGeth(lab: Lab, files: ScenarioFiles): Promise<Timing> {
  const pristine = `${files.genesis}.geth`
  if (!existsSync(pristine)) await lab.geth('1.17.5', ['--datadir', pristine, 'init', files.genesis]).succeeded()
  return inTemporaryFolder(async (datadir) => {
    cpSync(pristine, datadir, { recursive: true })
    const flags = ['--nocompaction', '--debug.logslowblock', '0s']
    const program = lab.geth('1.17.5', ['--datadir', datadir, 'import', ...flags, ...files.blocks])
    const peakBytes = await peakOwnBytes(program, () => program.succeeded())
    const [, ms] = new RegExp(`${files.lastHash}.*total_ms\\W+([\\d.]+)`).exec(program.output) ?? []
    if (!ms) throw new Error(`geth refused a block: ${/Import error.*/.exec(program.output)?.[0]}`)
    return { seconds: Number(ms) / SECOND_MS, peakBytes }
  })
}
