// What the node tells the page. Both are compiled against it, so it imports nothing.

export type Role = 'signer' | 'full' | 'light'

export interface BlockView {
  readonly number: number
  readonly hash: string
  readonly timeMs: number
  readonly producer: string | undefined
  /** Undefined for a light client. */
  readonly transactions: number | undefined
  readonly gasUsed: number
  readonly gasLimit: number
}

export interface PeerView {
  readonly id: string
  /** Chosen by the peer. */
  readonly name: string
  readonly address: string
  readonly inbound: boolean
  readonly protocols: readonly string[]
  readonly sentBytes: number
  readonly receivedBytes: number
  readonly roundTripMs: number | undefined
}

export interface SyncView {
  readonly startingBlock: number
  readonly currentBlock: number
  readonly highestBlock: number
  readonly blocksPerSecond: number
  readonly secondsLeft: number | undefined
  readonly queues: readonly { name: string; waiting: number; inFlight: number; done: number }[]
}

export interface DownloadedState {
  readonly shareDone: number
  readonly accounts: number
  readonly slots: number
  readonly nodes: number
  readonly bytes: number
}

export interface PluginView {
  readonly name: string
  readonly status: string
  readonly error?: string | undefined
}

/** When a block first reached a node. */
export interface Arrival {
  readonly number: number
  readonly hash: string
  readonly timeMs: number
  readonly sealed: boolean
  /** The ID of the peer that relayed it. Undefined if it was sealed or downloaded. */
  readonly from: string | undefined
}

/** A node as a member of a network. */
export interface MemberView {
  readonly id: string
  readonly name: string | undefined
  readonly url: string
  readonly role: Role
  readonly signer: string | undefined
  readonly status: 'following' | 'syncing' | 'down'
  readonly head: number
  /** By a fast or snap sync, since the node started. */
  readonly downloaded: DownloadedState | undefined
  readonly peers: readonly string[]
  readonly arrivals: readonly Arrival[]
}

export interface View {
  readonly timeMs: number
  readonly client: string
  readonly chainId: string
  readonly self: MemberView
  /** The other members of its devnet. */
  readonly others: readonly MemberView[]
  /** Newest first. */
  readonly blocks: readonly BlockView[]
  readonly sync: SyncView | undefined
  readonly peers: readonly PeerView[]
  /** Why there are none. */
  readonly diagnosis: string | undefined
  /** Why the head has stopped, if it has. */
  readonly stalls: readonly { readonly reason: string; readonly why: string; readonly remedy: string }[]
  readonly pool: { readonly pending: number; readonly queued: number } | undefined
  readonly plugins: readonly PluginView[]
}
