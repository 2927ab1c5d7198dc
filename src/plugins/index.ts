import type { AnyPlugin } from '../plugin/index.ts'
import accounts from './accounts/index.ts'
import blockGossip from './block-gossip/index.ts'
import chainFiles from './chain-files/index.ts'
import clique from './clique/index.ts'
import config from './config/index.ts'
import attach from './console/index.ts'
import database from './database/index.ts'
import dev from './dev/index.ts'
import discovery from './discovery/index.ts'
import engine from './engine/index.ts'
import eth from './eth/index.ts'
import info from './info/index.ts'
import klay from './klay/index.ts'
import light from './light/index.ts'
import lightServer from './light-server/index.ts'
import miner from './miner/index.ts'
import nat from './nat/index.ts'
import peers from './peers/index.ts'
import transactionGossip from './transaction-gossip/index.ts'
import transports from './transports/index.ts'
import txpool from './txpool/index.ts'

/**
 * They start in this order and stop in reverse. Each `index.ts` is loaded for `--help`, so it declares flags and
 * commands, and imports the rest when it starts.
 */
export const BUILT_IN_PLUGINS: readonly AnyPlugin[] = [
  chainFiles,
  database,
  attach,
  config,
  info,
  peers,
  discovery,
  nat,
  accounts,
  txpool,
  light,
  lightServer,
  blockGossip,
  transactionGossip,
  eth,
  klay,
  miner,
  clique,
  dev,
  engine,
  transports,
]
