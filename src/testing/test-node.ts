import { createNode, type NodeOptions } from '../node/create-node.ts'
import type { KeelsonNode } from '../plugin/command.ts'
import type { NodeAccess } from '../plugin/node-access.ts'
import { definePlugin } from '../plugin/plugin.ts'
import type { Block } from '../primitives/block.ts'
import { expectDefined, KeelsonError } from '../runtime/errors.ts'
import { seededRandom } from '../runtime/random.ts'
import { SimulatedClock } from './simulated-clock.ts'
import {
  type HostOptions,
  type SimulatedHost,
  SimulatedNetwork,
  type SimulatedNetworkOptions,
} from './simulated-network.ts'

export interface TestNode extends KeelsonNode {
  /** What an in-process plugin has as `context.node`. */
  readonly parts: NodeAccess
  /** Throws if one is refused. */
  importBlocks(blocks: readonly Block[]): Promise<void>
}

const SILENT_AND_UNDISCOVERED = { verbosity: 0, nodiscover: true }
const LOOPBACK_ONLY = { addr: '127.0.0.1', netrestrict: ['127.0.0.0/8'] }

/**
 * Starts a silent node that stays on loopback, in memory unless it is given a `datadir`.
 * @example const node = await startTestNode({ genesis: maker.genesis })
 */
export async function startTestNode(options: NodeOptions & Required<Pick<NodeOptions, 'genesis'>>): Promise<TestNode> {
  let access: NodeAccess | undefined
  const probe = definePlugin({
    name: 'test-probe',
    start({ node }) {
      access = node
    },
  })
  const node = await createNode({
    ...options,
    settings: { ...SILENT_AND_UNDISCOVERED, ...(!options.transport && LOOPBACK_ONLY), ...options.settings },
    plugins: [probe, ...(options.plugins ?? [])],
  })
  await node.start()
  const parts = expectDefined(access, "the probe plugin's context")
  async function importBlocks(blocks: readonly Block[]): Promise<void> {
    const { refusal } = await parts.writer.importBlocks(blocks.map(({ raw }) => raw))
    if (refusal) throw new KeelsonError(refusal.code, refusal.message)
  }
  return Object.assign(node, { parts, importBlocks })
}

export interface SimulatedNode extends TestNode {
  /** Its machine, whose links a test can slow or cut. */
  readonly host: SimulatedHost
}

export interface SimulationOptions extends SimulatedNetworkOptions, Required<Pick<NodeOptions, 'genesis'>> {
  readonly clock?: SimulatedClock | undefined
}

/**
 * Whole nodes in one thread, on a simulated clock and network. The same seed gives the same run.
 * @example
 * const simulation = new Simulation({ seed: 7, genesis: maker.genesis })
 * const [ann, bob] = [await simulation.addNode(), await simulation.addNode()]
 * await ann.importBlocks(maker.extend(20))
 * await simulation.connect(bob, ann)
 * await simulation.clock.until(() => bob.chain.head().number === 20)
 */
export class Simulation {
  readonly clock: SimulatedClock
  readonly network: SimulatedNetwork
  readonly nodes: SimulatedNode[] = []
  private readonly options: SimulationOptions
  private added = 0

  constructor(options: SimulationOptions) {
    this.options = options
    this.clock = options.clock ?? new SimulatedClock()
    this.network = new SimulatedNetwork(this.clock, options)
  }

  /** Await it directly: running the clock forward meanwhile would time out plugins that are still loading. */
  async addNode({ host: machine, ...options }: NodeOptions & { host?: HostOptions } = {}): Promise<SimulatedNode> {
    const { genesis, seed = 0 } = this.options
    const host = this.network.addHost(machine)
    const random = seededRandom(`${seed} node ${this.added++}`)
    const started = await startTestNode({ genesis, random, ...options, clock: this.clock, transport: host })
    const node = Object.assign(started, { host })
    this.nodes.push(node)
    return node
  }

  /** Makes `to` a static peer of `from`, and runs the clock until each has the other. */
  async connect(from: TestNode, to: TestNode): Promise<void> {
    const has = (one: TestNode, other: TestNode): boolean =>
      one.parts.network.peer(other.parts.network.id) !== undefined
    from.parts.network.addStatic(to.enode)
    await this.clock.until(() => has(from, to) && has(to, from))
  }

  async stop(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.stop()))
  }
}
