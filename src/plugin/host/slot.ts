import { type Timer, withTimeout } from '../../runtime/clock.ts'
import { type Deferred, deferred } from '../../runtime/deferred.ts'
import type { Environment } from '../../runtime/environment.ts'
import { codeOf, KeelsonError, messageOf } from '../../runtime/errors.ts'
import { MINUTE_MS, SECOND_MS } from '../../runtime/units.ts'
import type { FollowerPosition, PluginInfo, PluginStatus } from '../plugin.ts'
import { HISTORY_GONE } from './follower.ts'
import type { LoadedPlugin } from './load.ts'
import type { Run, RunObserver } from './run.ts'

/** Long enough to decrypt a keystore or compile TypeScript on a busy machine. */
export const START_TIMEOUT_MS = MINUTE_MS
export const STOP_TIMEOUT_MS = 5 * SECOND_MS
export const FIRST_RESTART_DELAY_MS = 250
const MAX_RESTART_DELAY_MS = MINUTE_MS
/** A run that lasted this long was healthy, so the back-off starts afresh. */
const HEALTHY_AFTER_MS = MINUTE_MS
/** Failures that another try cannot mend. */
const PERMANENT_FAILURES: readonly unknown[] = [
  HISTORY_GONE,
  'BAD_FOLLOWER',
  'IN_PROCESS_ONLY',
  'RPC_NAME_TAKEN',
  'BAD_RPC_NAME',
]

export interface SlotDeps {
  /** Its log names the plugin. */
  readonly env: Environment
  createRun(observer: RunObserver): Run
  onStarting(): void
  onStarted(): void
  onStopped(error: unknown): void
}

interface Attempt {
  readonly run: Run
  readonly ended: Deferred<void>
  readonly beganMs: number
  startAsked: boolean
}

/** One plugin's lifecycle, over all its runs. */
export class Slot {
  readonly loaded: LoadedPlugin
  status: PluginStatus = 'NOT_READY'
  private readonly deps: SlotDeps
  private readonly following = new Map<string, FollowerPosition>()
  private attempt: Attempt | undefined
  private stopping: Promise<void> = Promise.resolve()
  private restart: Timer | undefined
  private restartDelayMs = FIRST_RESTART_DELAY_MS
  private restarts = 0
  private restarting = false
  private error: string | undefined

  constructor(loaded: LoadedPlugin, deps: SlotDeps) {
    this.loaded = loaded
    this.deps = deps
  }

  get name(): string {
    return this.loaded.plugin.name
  }

  /** Ready, and none of its code has run. */
  get isWaiting(): boolean {
    return this.status === 'READY' && !this.attempt
  }

  info(): PluginInfo {
    const { name, status, error, restarts, restarting } = this
    const following = this.following.size > 0 ? Object.fromEntries(this.following) : undefined
    const { isolated } = this.loaded
    return { name, status, isolated, error, pid: this.attempt?.run.pid, restarts, restarting, following }
  }

  /** Runs the `ready` hook, or starts a plugin that has none. A failure is reported, not thrown. */
  async activate(): Promise<void> {
    const attempt = this.begin()
    await (this.loaded.plugin.ready ? this.runHook(attempt, 'ready') : this.start())
  }

  /** Rejects only if it may not start. A failure of the plugin is reported, not thrown. */
  async start(): Promise<void> {
    if (this.attempt?.startAsked) throw new KeelsonError('ALREADY_STARTED', `plugin "${this.name}" has already started`)
    if (this.status !== 'READY') {
      throw new KeelsonError('NOT_READY', `plugin "${this.name}" cannot start, because it is ${this.status}`)
    }
    const attempt = this.attempt ?? this.begin()
    attempt.startAsked = true
    this.deps.onStarting()
    await this.runHook(attempt, 'start')
    if (this.attempt !== attempt) return
    this.status = 'STARTED'
    this.deps.onStarted()
  }

  /** For good: it is not restarted. */
  async stop(): Promise<void> {
    this.restarting = false
    this.restart?.cancel()
    const hadStarted = this.status === 'STARTED'
    await this.end()
    if (hadStarted) this.deps.onStopped(undefined)
  }

  fail(cause: unknown): void {
    const { attempt } = this
    if (!attempt) return
    const { clock, log } = this.deps.env
    this.error = messageOf(cause)
    const { isolated, plugin } = this.loaded
    const mayRestart = isolated && !plugin.required && !PERMANENT_FAILURES.includes(codeOf(cause))
    if (clock.monotonic() - attempt.beganMs > HEALTHY_AFTER_MS) this.restartDelayMs = FIRST_RESTART_DELAY_MS
    // The failure of a required plugin is the node's own, and is reported as that.
    if (!plugin.required) {
      log.error('Plugin failed', { error: cause, ...(mayRestart && { restartInMs: this.restartDelayMs }) })
    }
    this.restarting = mayRestart
    const ended = this.end()
    this.deps.onStopped(cause ?? new Error(this.error))
    if (mayRestart) void ended.then(() => this.scheduleRestart())
  }

  private begin(): Attempt {
    const isCurrent = (): boolean => this.attempt === attempt
    const attempt: Attempt = {
      run: this.deps.createRun({
        failed: (error) => void (isCurrent() && this.fail(error)),
        wantsStart: () => this.start(),
        followed: (follower, position) => void this.following.set(follower, position),
      }),
      ended: deferred(),
      beganMs: this.deps.env.clock.monotonic(),
      startAsked: false,
    }
    this.attempt = attempt
    return attempt
  }

  private async runHook(attempt: Attempt, hook: 'ready' | 'start'): Promise<void> {
    const late = () => new KeelsonError('PLUGIN_HUNG', `its ${hook}() took over ${START_TIMEOUT_MS / SECOND_MS} s`)
    try {
      const outcome = Promise.race([attempt.run[hook](), attempt.ended.promise])
      await withTimeout(this.deps.env.clock, START_TIMEOUT_MS, outcome, late)
    } catch (error) {
      if (this.attempt === attempt) this.fail(error)
    }
  }

  private end(): Promise<void> {
    const { attempt } = this
    this.attempt = undefined
    this.status = 'STOPPED'
    if (attempt) this.stopping = this.stopRun(attempt)
    return this.stopping
  }

  private async stopRun({ run, ended }: Attempt): Promise<void> {
    const { clock, log } = this.deps.env
    ended.resolve()
    const stopped = run.stop()
    const abandoned = deferred()
    const deadline = clock.after(STOP_TIMEOUT_MS, () => {
      log.warn('Plugin did not stop in time', { waitedMs: STOP_TIMEOUT_MS })
      abandoned.resolve(run.abandon())
    })
    await Promise.race([stopped, abandoned.promise]).catch((error) => log.warn('Plugin failed to stop', { error }))
    deadline.cancel()
  }

  private scheduleRestart(): void {
    if (!this.restarting) return
    this.restart = this.deps.env.clock.after(this.restartDelayMs, () => {
      this.restarts++
      this.restarting = false
      this.status = 'READY'
      void this.activate()
    })
    this.restartDelayMs = Math.min(2 * this.restartDelayMs, MAX_RESTART_DELAY_MS)
  }
}
