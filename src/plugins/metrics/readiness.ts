import type { PluginContext } from '../../plugin/index.ts'
import { formatDuration } from '../../runtime/duration.ts'
import { MINUTE_MS, SECOND_MS } from '../../runtime/units.ts'
import { durationSetting } from '../setting-values.ts'
import { Stalls } from '../stall-watch/service.ts'
import type { metricsFlags } from './flags.ts'

type Context = PluginContext<typeof metricsFlags>

/** The downloader also fetches the odd block that gossip missed, and that must not take a node out of service. */
const MAX_BLOCKS_BEHIND = 4
/** Ten of mainnet's slots. */
const USUAL_MAX_AGE_MS = 2 * MINUTE_MS
const MAX_AGE_IN_PERIODS = 5

/** Zero for a chain that makes blocks only on demand. */
function usualMaxAgeMs({ chain, settings }: Context): number {
  const { engine } = chain.config
  if (settings.dev) return 0
  if (engine.kind !== 'clique') return USUAL_MAX_AGE_MS
  if (engine.period === 0 || engine.skipsEmptyBlocks) return 0
  return Math.max(USUAL_MAX_AGE_MS, MAX_AGE_IN_PERIODS * engine.period * SECOND_MS)
}

/** The result lists the reasons why the node should get no traffic now. */
export function readinessCheck(context: Context): () => string[] {
  const { settings, chain, clock, node } = context
  const minPeers = settings['ready.minpeers'] ?? Math.min(1, settings.maxpeers)
  const asked = settings['ready.maxage']
  const maxAgeMs = asked === undefined ? usualMaxAgeMs(context) : durationSetting('ready.maxage', asked)
  // An operator who has said how old the head may be has said how long a stall may last.
  const stallLimitMs = asked === undefined ? 0 : maxAgeMs || Number.POSITIVE_INFINITY
  let hasStarted = false
  void node.started.then(() => (hasStarted = true))

  return () => {
    const { number, timestamp } = chain.head()
    const { peerCount } = node.network
    const behind = (node.sync.progress()?.highestBlock ?? number) - number
    const ageMs = clock.now() - Number(timestamp) * SECOND_MS
    const reasons: string[] = []
    if (!hasStarted) reasons.push('it is starting')
    if (behind > MAX_BLOCKS_BEHIND) reasons.push(`it is syncing, ${behind} blocks behind`)
    if (peerCount < minPeers) reasons.push(`it has ${peerCount} peers, and needs ${minPeers}`)
    if (maxAgeMs > 0 && ageMs > maxAgeMs) reasons.push(`its head is ${formatDuration(ageMs)} old`)
    for (const { why, remedy, staysReady, sinceMs } of node.services.find(Stalls)?.current() ?? []) {
      if (!staysReady && clock.monotonic() - sinceMs >= stallLimitMs) reasons.push(`it is stalled: ${why}; ${remedy}`)
    }
    return reasons
  }
}
