import { type ListLink, parseListLink } from '../../p2p/discovery/dns-entries.ts'
import { parseNodeUrl } from '../../p2p/discovery/node.ts'
import type { Enode } from '../../p2p/types.ts'
import type { PluginContext } from '../../plugin/index.ts'
import { type PresetName, presetInfo } from '../../primitives/presets.ts'
import type { flags } from './flags.ts'

export interface EntryPoints {
  readonly bootnodes: readonly Enode[]
  readonly lists: readonly ListLink[]
}

/** What the user named, or else the preset's own. Throws `BAD_ENODE` or `BAD_DNS_LIST`. */
export function entryPointsOf(
  { settings, isSet }: Pick<PluginContext<typeof flags>, 'settings' | 'isSet'>,
  presetName: PresetName | undefined,
): EntryPoints {
  const info = presetName && presetInfo(presetName)
  // With another network ID, a public chain is somebody's private copy.
  const preset = info && (settings.networkid ?? info.networkId) === info.networkId ? info : undefined
  const choose = (name: 'bootnodes' | 'discovery.dns', fallback: readonly string[] = []): readonly string[] =>
    isSet(name) || settings[name].length > 0 ? settings[name] : fallback
  // A local resolver would carry the queries out of a restricted network.
  const publicLists = settings.netrestrict.length > 0 ? [] : preset?.dnsLists
  return {
    bootnodes: choose('bootnodes', preset?.bootnodes).map(parseNodeUrl),
    lists: choose('discovery.dns', publicLists).map(parseListLink),
  }
}
