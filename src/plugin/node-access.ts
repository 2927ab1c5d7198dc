import type { JobRunner } from '../chain/jobs.ts'
import type { ChainWriter } from '../chain/types.ts'
import type { ConsensusEngine } from '../consensus/engine.ts'
import type { LightClient } from '../light/client.ts'
import type { Network } from '../p2p/types.ts'
import type { PrivateKey } from '../primitives/secp256k1.ts'
import type { Eth } from '../protocols/eth/types.ts'
import type { RpcDispatcher } from '../rpc/types.ts'
import type { Labels } from '../runtime/metrics.ts'
import type { Sync } from '../sync/types.ts'
import type { PluginInfo } from './plugin.ts'
import type { Services } from './services.ts'

export interface PluginControl {
  list(): PluginInfo[]
  /** Starts a plugin that is waiting. Throws `UNKNOWN_PLUGIN`, `NOT_READY` or `ALREADY_STARTED`. */
  start(name: string): Promise<void>
  stop(name: string): Promise<void>
}

export interface MetricSample {
  /** With the `keelson_` prefix. */
  readonly name: string
  readonly labels: Labels
  readonly value: number
}

export interface MetricsReport {
  readonly contentType: string
  /** In Prometheus's text format. */
  text(): Promise<string>
  samples(): Promise<MetricSample[]>
}

/**
 * The node's own parts, for in-process plugins. What a plugin registers or subscribes to through `writer`, `network`,
 * `eth` and `sync` ends when it stops, and a listener that throws fails the plugin, not the node.
 */
export interface NodeAccess {
  /** Imports blocks and sets the head. */
  readonly writer: ChainWriter
  readonly engine: ConsensusEngine
  /** Runs heavy work in worker threads. */
  readonly jobs: JobRunner
  /** Peers and subprotocols. It is listening by the time plugins start, but takes no peers until those in its process have. */
  readonly network: Network
  /** Peers that speak eth, and their gossip messages. */
  readonly eth: Eth
  readonly sync: Sync
  /** Undefined on a full node. A light client's `context.chain` has only headers, and the rest is read here. */
  readonly light: LightClient | undefined
  readonly nodeKey: PrivateKey
  /** As `web3_clientVersion` gives it. */
  readonly clientName: string
  /** The chain's preset, which alone may use public bootnodes. Undefined for a chain from a genesis file. */
  readonly preset: 'mainnet' | 'sepolia' | 'hoodi' | undefined
  /** The node has no real sockets, so open none unless the user asked. */
  readonly simulated: boolean
  /** Resolves once the plugins that start with the node have started. Never await it in `start`. */
  readonly started: Promise<void>
  readonly services: Services
  /** For plugins that carry JSON-RPC over a transport. */
  readonly rpc: RpcDispatcher
  readonly plugins: PluginControl
  /** Undefined unless a plugin called `collectMetrics` in `configure`. */
  readonly metrics: MetricsReport | undefined
}
