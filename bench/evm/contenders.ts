// Each client times its own import of a block: senders, execution, roots and all. Neither waits for a disk.
import { type ChildProcess, fork } from 'node:child_process'
import type { Lab } from '../../interop/support/lab.ts'
import { SECOND_MS } from '../../src/runtime/units.ts'
import { inTemporaryFolder } from '../benchmark.ts'
import { peakOwnBytes } from '../clients.ts'

/** Each block has a file of its own, since geth times a block only if it comes alone. */
export interface ScenarioFiles {
  readonly genesis: string
  readonly setUp: readonly string[]
  /** Copies of the block to time that differ only in their extra data, so that one process can import them all. */
  readonly twins: readonly { readonly file: string; readonly hash: string }[]
}

export interface Timing {
  /** For each twin. */
  readonly seconds: readonly number[]
  readonly peakBytes: number
}

/** One process for many scenarios, as a node is one process for many blocks. */
export class KeelsonProcess {
  private readonly child: ChildProcess = fork(new URL('keelson-process.js', import.meta.url))

  async time(files: ScenarioFiles): Promise<Timing> {
    const reply = new Promise<number[] | string>((resolve) => {
      this.child.once('exit', () => resolve('its process ended')).once('message', resolve)
      this.child.send(files)
    })
    const peakBytes = await peakOwnBytes(this.child, () => reply)
    this.child.removeAllListeners('exit')
    const seconds = await reply
    if (typeof seconds === 'string') throw new Error(`Keelson failed: ${seconds}`)
    return { seconds, peakBytes }
  }

  stop(): void {
    if (this.child.connected) this.child.disconnect()
  }
}

/** geth logs a block's hash and timing only once it has accepted it. */
export function timeGeth(lab: Lab, { genesis, setUp, twins }: ScenarioFiles): Promise<Timing> {
  return inTemporaryFolder(async (datadir) => {
    await lab.geth('1.17.5', ['--datadir', datadir, 'init', genesis]).succeeded()
    const args = ['--nocompaction', '--debug.logslowblock', '0s', ...setUp, ...twins.map(({ file }) => file)]
    const program = lab.geth('1.17.5', ['--datadir', datadir, 'import', ...args])
    const peakBytes = await peakOwnBytes(program, () => program.succeeded())
    const seconds = twins.map(({ hash }) => {
      const [, ms] = new RegExp(`${hash}.*total_ms\\W+([\\d.]+)`).exec(program.output) ?? []
      if (!ms) throw new Error(`geth did not import a block: ${/Import error.*/.exec(program.output)?.[0] ?? hash}`)
      return Number(ms) / SECOND_MS
    })
    return { seconds, peakBytes }
  })
}
