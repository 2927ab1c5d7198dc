import { existsSync } from 'node:fs'
import { resolve } from 'node:path'

export type GethVersion = '1.8.27' | '1.9.7' | '1.11.6' | '1.17.5'

/** The path of a program in the folder that `KEELSON_PEERS` names, if it is there. */
export function findPeer(name: `geth-v${GethVersion}` | 'devp2p'): string | undefined {
  const folder = process.env.KEELSON_PEERS
  const path = folder && resolve(folder, name)
  return path && existsSync(path) ? path : undefined
}

/** The path of the `lodestar` program that `KEELSON_LODESTAR` names, if it is there. */
export function findLodestar(): string | undefined {
  const path = process.env.KEELSON_LODESTAR
  return path && existsSync(path) ? resolve(path) : undefined
}
