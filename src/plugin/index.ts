// The public contract, published as `keelson/plugin`.

export { defineJob, type Job, type JobContext, type JobRunner } from '../chain/jobs.ts'
export type * from '../chain/types.ts'
export type { ConsensusEngine } from '../consensus/engine.ts'
export { type DisconnectReason, PeerFault } from '../p2p/disconnect.ts'
export type { Channel, Message, Network, NodeInfo, Peer, PeerInfo, ProtocolSession, Subprotocol } from '../p2p/types.ts'
export type { Account } from '../primitives/account.ts'
export { type Block, decodeBlock, type Withdrawal } from '../primitives/block.ts'
export {
  type Address,
  type Bytes,
  fromBigInt,
  fromHex,
  type Hash,
  type Hex,
  toBigInt,
  toHex,
  toQuantity,
  ZERO_ADDRESS,
} from '../primitives/bytes.ts'
export type { ChainConfig } from '../primitives/chain-config.ts'
export type { Genesis } from '../primitives/genesis.ts'
export type { BlockId, Header } from '../primitives/header.ts'
export { keccak256 } from '../primitives/keccak.ts'
export type { EventLog, Receipt } from '../primitives/receipt.ts'
export { decodeRlp } from '../primitives/rlp-decode.ts'
export { encodeRlp } from '../primitives/rlp-encode.ts'
export type { Transaction } from '../primitives/transaction.ts'
export type { StateReader } from '../primitives/world-state.ts'
export type { Eth, EthHandlers, EthPeer } from '../protocols/eth/types.ts'
export { RpcCode, RpcError } from '../rpc/errors.ts'
export type { Provider, ProviderMessage } from '../rpc/provider.ts'
export type * from '../rpc/types.ts'
export { type Clock, sleep, type Timer, withTimeout } from '../runtime/clock.ts'
export type { Environment } from '../runtime/environment.ts'
export { KeelsonError } from '../runtime/errors.ts'
export type { Unsubscribe } from '../runtime/feed.ts'
export type { Log } from '../runtime/log.ts'
export type { Metrics } from '../runtime/metrics.ts'
export type { Sync, SyncProgress } from '../sync/types.ts'
export * from './bus.ts'
export type * from './command.ts'
export type * from './context.ts'
export * from './core-flags.ts'
export * from './events.ts'
export * from './flags.ts'
export type * from './node-access.ts'
export * from './plugin.ts'
export * from './services.ts'
export { type HeadPace, reportStalls, type Stall } from './stalls.ts'
export type * from './storage.ts'
