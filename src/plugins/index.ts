import type { AnyPlugin } from '../plugin/index.ts'
import accounts from './accounts/index.ts'
import blockGossip from './block-gossip/index.ts'
import chainFiles from './chain-files/index.ts'
import clique from './clique/index.ts'
import config from './config/index.ts'
import attach from './console/index.ts'
import dashboard from './dashboard/index.ts'
import database from './database/index.ts'
import dev from './dev/index.ts'
import devnet from './devnet/index.ts'
import discovery from './discovery/index.ts'
import engine from './engine/index.ts'
import eth from './eth/index.ts'
import ethstats from './ethstats/index.ts'
import info from './info/index.ts'
import klay from './klay/index.ts'
import light from './light/index.ts'
import lightServer from './light-server/index.ts'
import metrics from './metrics/index.ts'
import miner from './miner/index.ts'
import nat from './nat/index.ts'
import nats from './nats/index.ts'
import newNetwork from './new-network/index.ts'
import peers from './peers/index.ts'
import recovery from './recovery/index.ts'
import stallWatch from './stall-watch/index.ts'
import transactionGossip from './transaction-gossip/index.ts'
import transports from './transports/index.ts'
import txpool from './txpool/index.ts'

/**
 * They start in this order and stop in reverse. Each `index.ts` is loaded for `--help`, so it declares flags and
 * commands, and imports the rest when it starts.
 */
export const BUILT_IN_PLUGINS: readonly AnyPlugin[] = [
  recovery,
  chainFiles,
  database,
  attach,
  config,
  devnet,
  newNetwork,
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
  stallWatch,
  transports,
  metrics,
  dashboard,
  ethstats,
  nats,
]
