import { type ChildProcess, spawn } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { setTimeout as pause } from 'node:timers/promises'
import { KiB, MINUTE_MS, MiB, SECOND_MS } from '../../src/runtime/units.ts'

const MAX_OUTPUT_CHARACTERS = 4 * MiB
const TAIL_CHARACTERS = 3000
const POLL_MS = 100
/** Generous, since real nodes share the machine's cores. */
const DEFAULT_PATIENCE_MS = 5 * MINUTE_MS
const STOP_PATIENCE_MS = 60 * SECOND_MS
/** Linux counts CPU time in these, whatever the machine. */
const TICKS_PER_SECOND = 100

/** A child process whose output is kept. */
export class Program {
  readonly name: string
  /** Standard output and standard error, as they came. */
  output = ''
  /** Undefined while it runs, and null if a signal ended it. */
  exitCode: number | null | undefined
  private readonly child: ChildProcess
  private readonly exited: Promise<void>

  constructor(name: string, command: string, args: readonly string[], home: string) {
    this.name = name
    // Neither the user's own data directory nor their GETH_* settings may reach it.
    this.child = spawn(command, args, {
      cwd: home,
      env: { PATH: process.env.PATH, HOME: home },
      stdio: ['ignore', 'pipe', 'pipe'],
    })
    const keep = (text: unknown): void => {
      this.output = (this.output + text).slice(-MAX_OUTPUT_CHARACTERS)
    }
    this.child.on('error', keep)
    this.child.stdout?.on('data', keep)
    this.child.stderr?.on('data', keep)
    this.exited = new Promise((resolve) =>
      this.child.on('close', (code) => {
        this.exitCode = code
        resolve()
      }),
    )
  }

  get pid(): number | undefined {
    return this.child.pid
  }

  /** Over all its threads, so far. NaN except on Linux. */
  cpuSeconds(): number {
    const [user, system] = this.readProc('stat').split(') ')[1]?.split(' ').slice(11, 13) ?? []
    return (Number(user) + Number(system)) / TICKS_PER_SECOND
  }

  /** The most memory that it has had resident. NaN except on Linux. */
  peakBytes(): number {
    return Number(/VmHWM:\s*(\d+)/.exec(this.readProc('status'))?.[1]) * KiB
  }

  /** Waits for it to end well, and gives its output. */
  async succeeded(): Promise<string> {
    await this.exited
    if (this.exitCode !== 0) throw this.failure(`ended with code ${this.exitCode}`)
    return this.output
  }

  /** Polls until the probe gives something. Fails with the end of the log if time runs out, or the process ends. */
  async until<T>(what: string, probe: () => T | Promise<T>, patienceMs = DEFAULT_PATIENCE_MS, pollMs = POLL_MS) {
    for (const deadlineMs = Date.now() + patienceMs; Date.now() < deadlineMs; await pause(pollMs)) {
      if (this.exitCode !== undefined) throw this.failure(`ended while waiting for ${what}`)
      const value = await probe()
      if (value) return value
    }
    throw this.failure(`timed out waiting for ${what}`)
  }

  /** Asks it to stop, and kills it if it does not. */
  async stop(signal: NodeJS.Signals = 'SIGINT'): Promise<void> {
    this.child.kill(signal)
    const timer = setTimeout(() => this.child.kill('SIGKILL'), STOP_PATIENCE_MS)
    await this.exited
    clearTimeout(timer)
  }

  private readProc(file: string): string {
    return process.platform === 'linux' ? readFileSync(`/proc/${this.pid}/${file}`, 'utf8') : ''
  }

  private failure(problem: string): Error {
    return new Error(`${this.name} ${problem}:\n${this.output.slice(-TAIL_CHARACTERS)}`)
  }
}
