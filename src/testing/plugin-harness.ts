import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { SettingValues } from '../plugin/flags.ts'
import { collectFlags } from '../plugin/host/settings.ts'
import type { AnyPlugin, FollowerPosition, PluginInfo, PluginSource } from '../plugin/plugin.ts'
import { BUILT_IN_PLUGINS } from '../plugins/index.ts'
import type { Block } from '../primitives/block.ts'
import { toHex } from '../primitives/bytes.ts'
import { sleep, systemClock } from '../runtime/clock.ts'
import { expectDefined, KeelsonError } from '../runtime/errors.ts'
import { MINUTE_MS } from '../runtime/units.ts'
import { ChainMaker, type ChainMakerOptions, type ExtendOptions } from './chain-maker.ts'
import { type LogLine, recordingLog } from './environment.ts'
import { type JsonClient, jsonClient } from './json-client.ts'
import { startTestNode, type TestNode } from './test-node.ts'

const POLL_PERIOD_MS = 5
const PATIENCE_MS = MINUTE_MS
/** Metrics that nobody collects are not checked, and a bad one would first fail under `--metrics`. */
const METERED: AnyPlugin = { name: 'test-metrics', configure: (setup) => setup.collectMetrics() }

/** Waits in real time, for what another process does. Throws `NEVER_HAPPENED` after a minute. */
export async function eventually(condition: () => unknown): Promise<void> {
  const deadlineMs = systemClock.monotonic() + PATIENCE_MS
  while (!(await condition())) {
    if (systemClock.monotonic() > deadlineMs) throw new KeelsonError('NEVER_HAPPENED', `never true: ${condition}`)
    await sleep(systemClock, POLL_PERIOD_MS)
  }
}

export interface HarnessOptions {
  /** The chain to make. It is post-merge by default, so that any branch can become the head. */
  readonly chain?: ChainMakerOptions | undefined
  readonly settings?: SettingValues | undefined
}

/** A real node in a temporary directory, with one plugin, on a chain that the test makes block by block. */
export class PluginHarness {
  readonly maker: ChainMaker
  /** The log of the node and the plugin, over all restarts. */
  readonly lines: LogLine[] = []
  private readonly datadir = mkdtempSync(join(tmpdir(), 'keelson-'))
  private readonly source: PluginSource
  private readonly settings: SettingValues
  private running: TestNode | undefined
  private client: JsonClient | undefined

  constructor(source: PluginSource, { chain, settings }: HarnessOptions) {
    this.source = source
    this.settings = { fakepow: true, ...settings }
    this.maker = new ChainMaker({ engine: 'beacon', ...chain })
  }

  get node(): TestNode {
    return expectDefined(this.running, "the harness's node")
  }

  /** The plugin's entry in `admin_plugins`. */
  get plugin(): PluginInfo {
    return expectDefined(this.node.plugins.list().at(-1), 'the plugin')
  }

  /** Waits for the plugin to catch up, then calls an RPC method in JSON, as a client does. */
  async request<Result = unknown>(method: string, ...params: unknown[]): Promise<Result> {
    await this.caughtUp()
    return expectDefined(this.client, "the harness's client")(method, params) as Promise<Result>
  }

  /** Adds blocks to the head. It does not wait for the plugin. */
  async commit(count = 1, options: ExtendOptions = {}): Promise<Block[]> {
    const blocks = this.maker.extend(count, options)
    await this.node.parts.writer.importBlocks(
      blocks.map(({ raw }) => raw),
      { head: 'keep' },
    )
    const refusal = await this.node.parts.writer.setHead({ head: this.maker.head.hash })
    if (refusal) throw new KeelsonError(refusal.code, refusal.message)
    return blocks
  }

  /** Replaces the last `depth` blocks with `count` new ones. */
  reorg(depth: number, count = depth + 1, options: ExtendOptions = {}): Promise<Block[]> {
    const parent = this.maker.reader.header(this.maker.head.number - depth)
    if (!parent) throw new KeelsonError('BAD_REORG', `the chain has fewer than ${depth} blocks`)
    return this.commit(count, { ...options, parent })
  }

  /** Stops the node and starts it again. `whileDown` runs in between, on a node that lacks the plugin. */
  async restart(whileDown?: () => unknown): Promise<void> {
    if (whileDown) {
      const flags = collectFlags(BUILT_IN_PLUGINS)
      const ofTheNode = Object.entries(this.settings).filter(([name]) => flags.has(name))
      await this.startNode([], Object.fromEntries(ofTheNode))
      await whileDown()
    }
    await this.startNode([this.source], this.settings)
  }

  /** Ends an isolated plugin's process with SIGKILL. The node restarts it. */
  async kill(): Promise<void> {
    if (!this.plugin.isolated) throw new KeelsonError('NOT_ISOLATED', 'only an isolated plugin has a process to kill')
    await eventually(() => this.plugin.pid)
    const pid = expectDefined(this.plugin.pid, "the plugin's process")
    process.kill(pid, 'SIGKILL')
    await eventually(() => this.plugin.pid !== pid)
  }

  /** Waits until the plugin is running and its followers have reached the head. Throws if it fails instead. */
  async caughtUp(): Promise<void> {
    const isAtHead = ({ next, after, last = after }: FollowerPosition): boolean =>
      last ? last === toHex(this.node.chain.head().hash) : next > this.node.chain.head().number
    await eventually(() => {
      const { name, status, error, restarting, following = {} } = this.plugin
      if (status === 'STOPPED' && !restarting) throw new KeelsonError('PLUGIN_FAILED', `${name} stopped: ${error}`)
      return status === 'STARTED' && Object.values(following).every(isAtHead)
    })
  }

  async stop(): Promise<void> {
    await this.running?.stop()
    rmSync(this.datadir, { recursive: true, force: true })
  }

  private async startNode(plugins: readonly PluginSource[], settings: SettingValues): Promise<void> {
    await this.running?.stop()
    const { datadir, maker, lines } = this
    const log = recordingLog(lines)
    this.running = await startTestNode({
      datadir,
      genesis: maker.genesis,
      settings,
      plugins: [METERED, ...plugins],
      log,
    })
    this.client = jsonClient(this.running)
  }
}

/**
 * @example
 * const harness = await testPlugin('./indexer.ts')
 * await harness.commit(5, { transactions: 3 })
 * await harness.restart(() => harness.reorg(2))
 * await harness.request('indexer_total')
 * await harness.stop()
 */
export async function testPlugin(source: PluginSource, options: HarnessOptions = {}): Promise<PluginHarness> {
  const harness = new PluginHarness(source, options)
  try {
    await harness.restart()
  } catch (error) {
    await harness.stop()
    throw error
  }
  return harness
}
