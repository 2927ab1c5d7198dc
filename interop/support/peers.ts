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

const TESTER_CHAIN = 'src/v1.17.5/cmd/devp2p/internal/ethtest/testdata'

/**
 * The `testdata` folder of the devp2p tester, which has its chain and the keys that it signs with. It is named by
 * `KEELSON_TESTER_CHAIN`, or found in geth's sources beside the folder of programs.
 */
export function findTesterChain(): string | undefined {
  const { KEELSON_TESTER_CHAIN: named, KEELSON_PEERS: peers } = process.env
  const folder = named ?? (peers && resolve(peers, '..', TESTER_CHAIN))
  return folder && existsSync(resolve(folder, 'accounts.json')) ? resolve(folder) : undefined
}
