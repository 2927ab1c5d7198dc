import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { parseNodeUrl } from '../../p2p/discovery/node.ts'
import { RECORD_PREFIX } from '../../p2p/discovery/record.ts'
import { formatEnode } from '../../p2p/enode.ts'
import { KeelsonError, type PluginContext } from '../../plugin/index.ts'
import { parseEditedJson } from '../../primitives/exact-json.ts'
import { messageOf } from '../../runtime/errors.ts'
import { readTextFile } from '../../runtime/text-file.ts'
import type { flags } from './flags.ts'

/** Where geth has looked for its lists, and our own folder. */
const FOLDERS = ['', 'geth', 'keelson']

/** The peer pool takes enode URLs, and users may give records too. */
export function asEnodeUrl(text: string): string {
  return text.trim().startsWith(RECORD_PREFIX) ? formatEnode(parseNodeUrl(text)) : text
}

function addFromFile(path: string, add: (url: string) => void): void {
  const text = readTextFile(path, { what: 'list of nodes' })
  try {
    const urls: unknown = text.trim() === '' ? [] : parseEditedJson(text)
    if (!Array.isArray(urls) || urls.some((url) => typeof url !== 'string')) {
      throw new TypeError('it must be a JSON array of enode URLs')
    }
    for (const url of urls) if (url.trim() !== '') add(asEnodeUrl(url))
  } catch (cause) {
    throw new KeelsonError('BAD_NODE_LIST', `cannot use ${path}: ${messageOf(cause)}`, { cause })
  }
}

/** Adds the peers that the settings name, and those in geth's `static-nodes.json` and `trusted-nodes.json`. */
export function addListedPeers({ settings, paths, node: { network } }: PluginContext<typeof flags>): void {
  const lists = [
    { urls: settings.staticnodes, file: 'static-nodes.json', add: network.addStatic },
    { urls: settings.trustednodes, file: 'trusted-nodes.json', add: network.addTrusted },
  ]
  for (const { urls, file, add } of lists) {
    for (const url of urls) add(asEnodeUrl(url))
    const places = paths ? FOLDERS.map((folder) => join(paths.root, folder, file)) : []
    for (const path of places.filter(existsSync)) addFromFile(path, add)
  }
}
