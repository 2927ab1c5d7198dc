import type { Chain, ChainOptions } from '../chain/open.ts'
import type { ChainReader } from '../chain/types.ts'
import type { Transport } from '../p2p/types.ts'
import type { KeelsonNode } from '../plugin/command.ts'
import { PluginHost } from '../plugin/host/host.ts'
import { isTimeForkActive } from '../primitives/chain-config.ts'
import { InProcessProvider } from '../rpc/provider.ts'
import { createRpcServer } from '../rpc/server.ts'
import { deferred } from '../runtime/deferred.ts'
import { KeelsonError } from '../runtime/errors.ts'
import { openChainOf } from './chain.ts'
import { publishCoreEvents } from './events.ts'
import { createNetworking } from './networking.ts'
import type { Prepared } from './prepare.ts'

/** Stand-ins for the real parts, for simulations. */
export interface Substitutes extends Pick<ChainOptions, 'threads' | 'database'> {
  /** In place of TCP. */
  readonly transport?: Transport | undefined
}

export interface OpenNode extends KeelsonNode {
  /** Fails the plugin that an uncaught error came from. False if it came from none. */
  blame(error: unknown): boolean
}

function assemble(prepared: Prepared, chain: Chain, transport: Transport | undefined): OpenNode {
  const { env, paths } = prepared
  const { reader, writer, engine, jobs } = chain
  const networking = createNetworking(prepared, chain, transport)
  const { network, eth } = networking.parts
  const rpc = createRpcServer(env)
  const provider = new InProcessProvider(rpc, env.log)
  const stopped = deferred<Error | undefined>()
  let starting: Promise<void> | undefined
  let stopping: Promise<void> | undefined
  let failure: Error | undefined

  const { preset } = reader.config
  const simulated = transport !== undefined
  const parts = { ...networking.parts, writer, engine, jobs, rpc, preset, simulated, metrics: prepared.metricsReport }
  const host = new PluginHost(prepared.plugins, {
    ...prepared,
    chain: reader,
    rpc: { ...rpc, call: (method, params) => provider.request({ method, params }) },
    parts,
    onFatal: (error) => void fail(error),
  })
  publishCoreEvents(parts, host.bus)

  async function start(): Promise<void> {
    const { number, hash } = reader.head()
    const { chainId } = reader.config
    env.log.info('Starting', {
      chain: preset,
      chainId,
      networkId: eth.networkId,
      head: number,
      hash,
      datadir: paths?.root,
    })
    await networking.listen()
    await host.start()
    if (stopping) return
    await networking.start()
    env.log.info('Listening for peers', { enode: network.nodeInfo().enode })
    await host.settled()
  }

  async function shutDown(): Promise<void> {
    const steps = [host.stop.bind(host), provider.disconnect.bind(provider), settleStart, networking.stop, chain.close]
    // The directory must be freed whatever else goes wrong.
    for (const step of [...steps, prepared.discard]) {
      try {
        await step()
      } catch (error) {
        failure ??= error as Error
      }
    }
    if (starting && !failure) env.log.info('Stopped')
    stopped.resolve(failure)
  }

  /** A socket that is still being opened cannot be closed. */
  const settleStart = () => starting?.catch(() => {})

  function stop(): Promise<void> {
    stopping ??= Promise.resolve().then(shutDown)
    return stopping
  }

  function fail(error: Error): Promise<void> {
    failure ??= error
    return stop()
  }

  const node = Object.assign(provider, {
    async start(): Promise<void> {
      if (stopping) throw new KeelsonError('STOPPED', 'a stopped node cannot start again; create a new one')
      if (starting) throw new KeelsonError('ALREADY_STARTED', 'the node has already started')
      starting = start()
      await starting.catch(fail)
      if (!failure) return
      await stopping
      throw failure
    },
    stop,
    stopped: stopped.promise,
    enode: '',
    chain: reader,
    bus: host.bus,
    plugins: host.control,
    blame: (error: unknown) => host.blame(error),
  })
  return Object.defineProperty(node, 'enode', { get: () => network.nodeInfo().enode })
}

/** Rollups verify KZG proofs in many blocks of the public networks, and other chains seldom do. */
function expectsKzgProofs(chain: ChainReader): boolean {
  return (
    chain.config.preset !== undefined &&
    isTimeForkActive(chain.config, 'cancun', chain.head()) &&
    !chain.stateDownload()
  )
}

/** Opens the chain and connects the node's parts to it. */
export async function openNode(
  prepared: Prepared,
  { transport, ...where }: Substitutes = {},
  signal?: AbortSignal,
): Promise<OpenNode> {
  const chain = await openChainOf(prepared, {
    ...where,
    signal,
    create: true,
    runs: true,
    preloadsKzg: expectsKzgProofs,
  })
  try {
    return assemble(prepared, chain, transport)
  } catch (error) {
    await chain.close()
    throw error
  }
}
