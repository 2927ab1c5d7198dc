import { type Hash, toHex } from '../../primitives/bytes.ts'
import { PRESET_NAMES, type PresetName, presetInfo } from '../../primitives/presets.ts'
import { KeelsonError } from '../../runtime/errors.ts'

export type HistoryMode = 'all' | 'postmerge' | 'postprague'

/** The first block that each mode keeps, as in geth. */
const PRUNE_POINTS: Record<Exclude<HistoryMode, 'all'>, Partial<Record<PresetName, number>>> = {
  postmerge: { mainnet: 15_537_393, sepolia: 1_450_409 },
  postprague: { mainnet: 22_431_084, sepolia: 7_836_331, hoodi: 60_412 },
}

export const publicNetworkOf = (genesis: Hash): PresetName | undefined =>
  PRESET_NAMES.find((name) => presetInfo(name).genesisHash.equals(genesis))

/** Undefined if all is kept. Throws `BAD_SETTING` if the network has no such point. */
export function prunePointOf(mode: HistoryMode, genesis: Hash): number | undefined {
  if (mode === 'all') return undefined
  const network = publicNetworkOf(genesis)
  const point = network && PRUNE_POINTS[mode][network]
  if (point) return point
  const problem = `--history.chain ${mode} is not available for the network ${network ?? toHex(genesis)}`
  throw new KeelsonError('BAD_SETTING', `${problem}: use --history.blocks`)
}
