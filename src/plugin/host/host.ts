import { fileURLToPath } from 'node:url'
import { onPivot } from '../../chain/pivot.ts'
import { deferred } from '../../runtime/deferred.ts'
import { KeelsonError, messageOf } from '../../runtime/errors.ts'
import { suggestion } from '../../runtime/suggest.ts'
import type { Bus } from '../bus.ts'
import { NewHead, PeerJoined, PluginStarted, PluginStopped } from '../events.ts'
import type { SettingValue } from '../flags.ts'
import type { NodeAccess, PluginControl } from '../node-access.ts'
import { Hub } from './exchange.ts'
import { PivotReached } from './follower.ts'
import { runIsolated } from './isolated-run.ts'
import { speakingJson } from './json-rpc.ts'
import type { LoadedPlugin } from './load.ts'
import { runHere, type Surroundings } from './run.ts'
import { Scope } from './scope.ts'
import { createScopedBus } from './scoped-bus.ts'
import { createServices } from './scoped-node.ts'
import { Slot } from './slot.ts'

export interface HostDeps extends Omit<Surroundings, 'exchange' | 'node'> {
  readonly parts: Omit<NodeAccess, 'services' | 'plugins' | 'started'>
  /** A required plugin has failed. */
  onFatal(error: KeelsonError): void
}

function isOn(value: SettingValue | undefined): boolean {
  return Array.isArray(value) ? value.length > 0 : value !== undefined && value !== false && value !== ''
}

/** Decides when each of a node's plugins starts and stops. */
export class PluginHost {
  /** For the node itself, and for a program that embeds it. */
  readonly bus: Bus
  readonly control: PluginControl = {
    list: () => this.slots.map((slot) => slot.info()),
    start: async (name) => this.slotOf(name).start(),
    stop: async (name) => this.slotOf(name).stop(),
  }
  private readonly deps: HostDeps
  private readonly hub = new Hub()
  private readonly started = deferred()
  private readonly scope: Scope
  private readonly slots: readonly Slot[]
  /** In the order that they last started. */
  private readonly startOrder = new Set<Slot>()
  private readonly launching = new Set<Promise<unknown>>()
  private phase: 'new' | 'starting' | 'running' | 'stopping' = 'new'

  constructor(plugins: readonly LoadedPlugin[], deps: HostDeps) {
    this.deps = deps
    this.scope = new Scope(deps.env.clock, (error) => deps.env.log.error('Event listener failed', { error }))
    this.bus = createScopedBus(this.hub, this.scope, deps.env, 'node')
    onPivot(deps.chain, deps.parts.writer.updates, (pivot) => this.bus.emit(PivotReached, pivot))
    const node: NodeAccess = {
      ...deps.parts,
      services: createServices(),
      plugins: this.control,
      started: this.started.promise,
    }
    this.slots = plugins.map((loaded) => this.createSlot(loaded, node))
  }

  /** Starts in-process plugins one at a time, in order. It launches isolated ones, but does not wait for them. */
  async start(): Promise<void> {
    if (this.phase !== 'new') return
    this.phase = 'starting'
    for (const slot of this.slots) if (slot.status === 'NOT_READY') slot.status = 'READY'
    while (this.phase === 'starting') {
      const slot = this.slots.find((candidate) => this.isDue(candidate))
      if (!slot) this.phase = 'running'
      else if (slot.loaded.isolated) this.launch(slot)
      else await slot.activate()
    }
    const conditions = this.slots.map((slot) => slot.loaded.plugin.startWhen)
    if (conditions.some((when) => when?.peers)) this.bus.on(PeerJoined, () => this.review())
    if (conditions.some((when) => when?.block)) this.bus.on(NewHead, () => this.review())
  }

  /** Resolves when every plugin that was due has started or failed. */
  async settled(): Promise<void> {
    while (this.launching.size > 0) await Promise.all(this.launching)
    this.started.resolve()
  }

  async stop(): Promise<void> {
    this.phase = 'stopping'
    const unstarted = this.slots.filter((slot) => !this.startOrder.has(slot))
    for (const slot of [...this.startOrder, ...unstarted].reverse()) await slot.stop()
    await this.scope.close()
  }

  /** Fails the outside plugin whose file is in the stack of an uncaught error. False if there is none. */
  blame(error: unknown): boolean {
    const stack = error instanceof Error ? (error.stack ?? '') : ''
    const culprit = this.slots.find(
      ({ loaded: { module, isolated } }) =>
        module && !isolated && (stack.includes(module) || stack.includes(fileURLToPath(module))),
    )
    culprit?.fail(error)
    return culprit !== undefined
  }

  private slotOf(name: string): Slot {
    const slot = this.slots.find((candidate) => candidate.name === name)
    if (slot) return slot
    const names = this.slots.map((other) => other.name)
    throw new KeelsonError('UNKNOWN_PLUGIN', `no plugin is named "${name}"${suggestion(name, names)}`)
  }

  private isDue(slot: Slot): boolean {
    if (!slot.isWaiting) return false
    const { settings, chain, parts } = this.deps
    const when = slot.loaded.plugin.startWhen ?? {}
    const hasStarted = (name: string) => this.slots.some((other) => other.name === name && other.status === 'STARTED')
    return (
      (when.flag === undefined || isOn(settings[when.flag])) &&
      (when.settings?.(settings) ?? true) &&
      parts.network.peerCount >= (when.peers ?? 0) &&
      chain.head().number >= (when.block ?? 0) &&
      (when.plugins ?? []).every(hasStarted)
    )
  }

  private launch(slot: Slot): void {
    const launch: Promise<unknown> = slot.activate().then(() => this.launching.delete(launch))
    this.launching.add(launch)
  }

  private review(): void {
    for (const slot of this.slots) if (this.phase === 'running' && this.isDue(slot)) this.launch(slot)
  }

  private createSlot(loaded: LoadedPlugin, node: NodeAccess): Slot {
    const { name, required } = loaded.plugin
    const env = { ...this.deps.env, log: this.deps.env.log.child({ plugin: name }) }
    // An isolated plugin's own process does this, and the built-ins write their JSON themselves.
    const rpc = loaded.builtIn || loaded.isolated ? this.deps.rpc : speakingJson(this.deps.rpc)
    const surroundings = { ...this.deps, env, rpc, exchange: this.hub, node }
    const slot: Slot = new Slot(loaded, {
      env,
      createRun: (observer) =>
        loaded.isolated ? runIsolated(loaded, surroundings, observer) : runHere(loaded.plugin, surroundings, observer),
      onStarting: () => {
        this.startOrder.delete(slot)
        this.startOrder.add(slot)
      },
      onStarted: () => {
        env.log[loaded.builtIn ? 'debug' : 'info']('Plugin started', loaded.isolated ? { pid: slot.info().pid } : {})
        this.bus.emit(PluginStarted, { name })
        this.review()
      },
      onStopped: (cause) => {
        const error = cause === undefined ? undefined : messageOf(cause)
        this.bus.emit(PluginStopped, { name, error })
        if (error === undefined || !required) return
        this.deps.onFatal(
          new KeelsonError('PLUGIN_FAILED', `the required plugin "${name}" failed: ${error}`, { cause }),
        )
      },
    })
    return slot
  }
}
