// What the core's parts know of why the head stands still.
import { stallFor } from '../../chain/setbacks.ts'
import type { PluginContext } from '../../plugin/index.ts'
import { isProofOfStake } from '../../primitives/header.ts'
import { formatDuration } from '../../runtime/duration.ts'
import type { HeadPace, Stall } from '../../runtime/stall.ts'
import { SECOND_MS } from '../../runtime/units.ts'

/** Timestamps are whole seconds. */
const CLOCK_TOLERANCE_MS = 2 * SECOND_MS
/** Many missed slots. */
const LAST_BLOCK_BEFORE_FORK_SECONDS = 600n

function timeCause({ chain, clock, settings }: PluginContext): Stall | undefined {
  const head = chain.head()
  const aheadMs = Number(head.timestamp) * SECOND_MS - clock.now()
  // After the merge, no rule compares a block with the clock.
  const needsClock = !settings.dev && (head.number === 0 || !isProofOfStake(head))
  if (needsClock && aheadMs > CLOCK_TOLERANCE_MS) {
    return stallFor('clock_behind', `the head's timestamp is ${formatDuration(aheadMs)} ahead of this machine's clock`)
  }
  const fork = chain.config.unsupportedFork
  if (!fork || clock.now() < Number(fork.time) * SECOND_MS) return undefined
  // A node that is far behind has stopped for some other reason.
  const isAtFork = fork.time - head.timestamp < LAST_BLOCK_BEFORE_FORK_SECONDS
  return isAtFork
    ? stallFor('unsupported_fork', `the ${fork.name} fork has begun, and this release lacks its rules`)
    : undefined
}

function forkCauses({ node: { eth } }: PluginContext): Stall[] {
  const isAlone = eth.peers().length === 0
  return eth.forkDisputes().flatMap(({ lacking, at, stopsHere }) => {
    // On a public network some strangers are always on another fork.
    if (!isAlone && !stopsHere && eth.isMerged()) return []
    if (lacking === 'they') {
      const why = `peers were turned away because they lack the fork at ${at}`
      const remedy = 'give them the genesis file with that fork, or add peers that have it'
      return { reason: 'peers_missed_fork', why, remedy, tentative: true }
    }
    const fork = at === undefined ? 'a fork' : `a fork at ${at}`
    const why = `peers were turned away because they have ${fork} that this node lacks`
    const remedy = "stop the node and run `keelson init` with the network's current genesis file, or upgrade Keelson"
    return { reason: 'missed_fork', why, remedy, tentative: !stopsHere }
  })
}

function peerCause({ node: { network, light } }: PluginContext): Stall | undefined {
  const why = network.diagnose()
  if (why === undefined) return undefined
  const wanted = light ? 'a light server or a full node' : 'a node of this chain'
  const remedy = `connect ${wanted}, with --bootnodes or admin_addPeer; discovery also needs a correct clock`
  return { reason: 'no_peers', why, remedy, tentative: true }
}

function syncCause({ node }: PluginContext): Stall | undefined {
  const progress = node.sync.progress()
  if (!progress) return undefined
  const open = progress.queues.filter(({ waiting, inFlight }) => waiting + inFlight > 0).map(({ name }) => name)
  const why = `the sync is at block ${progress.currentBlock}, and no peer sends the ${open.join(' or ') || 'data'} that it needs`
  return { ...stallFor('sync_stalled', why), tentative: true }
}

/** With no block due, only a node that is cut off from the others has cause to think that it is missing some. */
function idleCauses(context: PluginContext): Stall[] {
  if (context.node.eth.peers().length > 0) return []
  return forkCauses(context)
    .filter(({ reason }) => reason === 'missed_fork')
    .map((stall) => ({ ...stall, staysReady: stall.tentative }))
}

export function coreCauses(context: PluginContext, pace: HeadPace): Stall[] {
  const { node, settings } = context
  if (pace === 'moving') return []
  const met = node.sync.stalls(pace)
  if (pace === 'idle') return [...met, ...idleCauses(context)]
  const seen = [timeCause(context), syncCause(context), settings.dev ? undefined : peerCause(context)]
  return [...met, ...forkCauses(context), ...seen.filter((stall) => stall !== undefined)]
}

/** For a head that is late with no cause in sight. */
export function unexplained({ node }: PluginContext, stillMs: number): Stall {
  return {
    reason: 'no_blocks',
    why: `no block has come for ${formatDuration(stillMs)}, from any of ${node.network.peerCount} peers`,
    remedy: 'check that the nodes that make blocks are running, and that peers are connected to them',
  }
}
