import type { ChainReader, ChainUpdate } from '../../chain/types.ts'
import { PeerFault } from '../../p2p/disconnect.ts'
import type { Channel, Network, ProtocolSession } from '../../p2p/types.ts'
import { toHex } from '../../primitives/bytes.ts'
import { chainConfigToJson } from '../../primitives/chain-config-json.ts'
import { jsonInteger } from '../../primitives/exact-json.ts'
import { type BlockId, isProofOfStake } from '../../primitives/header.ts'
import type { Environment } from '../../runtime/environment.ts'
import { expectDefined } from '../../runtime/errors.ts'
import { Feed, type Subscribable } from '../../runtime/feed.ts'
import { ForkDisputes } from './fork-disputes.ts'
import { forkSchedule } from './fork-id.ts'
import { combineHandlers } from './handlers.ts'
import { RemotePeer } from './peer.ts'
import { EthSession } from './session.ts'
import { checkStatus, encodeStatus, type LocalStatus } from './status.ts'
import type { EthHandlers, EthPeer, EthService, ForkId } from './types.ts'
import { DIALECTS, EthCode } from './versions.ts'

export interface EthOptions {
  readonly network: Pick<Network, 'register'>
  readonly chain: ChainReader
  readonly updates: Subscribable<ChainUpdate>
  readonly networkId: bigint
  /** A light client has no blocks to serve, so it tells peers of none past the genesis. */
  readonly headersOnly?: boolean | undefined
}

/** EIP-7642 asks for at most one update an epoch. */
const RANGE_UPDATE_BLOCKS = 32

function describePeer({ version, head, earliestBlock, features }: RemotePeer): object {
  const hash = toHex(head.hash)
  if (features.blockRange) return { version, earliestBlock, latestBlock: head.number, latestBlockHash: hash }
  return {
    version,
    difficulty: head.totalDifficulty === undefined ? undefined : jsonInteger(head.totalDifficulty),
    head: hash,
  }
}

/** Registers eth on the network, and serves the chain through it until stopped. */
export function createEth(options: EthOptions, env: Environment): EthService {
  const { network, chain, updates, networkId, headersOnly } = options
  const { clock, log } = env
  const forks = forkSchedule(chain.config, chain.genesis)
  const peers = new Set<RemotePeer>()
  const attached = new Set<EthHandlers>()
  const handlers = combineHandlers(attached)
  const joined = new Feed<EthPeer>()
  const left = new Feed<EthPeer>()
  const context = { chain, handlers, clock, log }
  const disputes = new ForkDisputes(forks, chain, env)
  let assumedMerged = false

  const acceptsForkId = (remote: ForkId): boolean => forks.accepts(chain.head(), remote)

  function localStatus(): LocalStatus {
    const head = chain.head()
    const totalDifficulty = expectDefined(chain.totalDifficulty(head.hash), "the head's total difficulty")
    const held = { head, totalDifficulty, earliestBlock: chain.oldestBlock() }
    return { networkId, genesis: chain.genesis.hash, forkId: forks.idAt(head), ...held }
  }

  function isMerged(): boolean {
    const { terminalTotalDifficulty, terminalTotalDifficultyPassed } = chain.config
    if (terminalTotalDifficulty === undefined) return false
    return terminalTotalDifficultyPassed || assumedMerged || localStatus().totalDifficulty >= terminalTotalDifficulty
  }

  async function open(channel: Channel): Promise<ProtocolSession> {
    const dialect = expectDefined(
      DIALECTS.find(({ version }) => version === channel.version),
      'an offered version',
    )
    const unserved = { head: chain.genesis, totalDifficulty: chain.genesis.difficulty }
    const ours = { ...localStatus(), ...(headersOnly && unserved) }
    void channel.send(EthCode.status, encodeStatus(dialect, ours))
    const { code, payload } = await channel.receive()
    if (code !== EthCode.status) throw new PeerFault('misbehaved', 'NO_STATUS', 'it did not start with its status')
    const holdings = checkStatus(dialect, payload, ours, (remote) => {
      disputes.heard(remote)
      return acceptsForkId(remote)
    })
    channel.peer.signal.throwIfAborted()
    const peer = new RemotePeer({ channel, dialect, holdings, told: ours.head, handlers, config: chain.config, clock })
    const session = new EthSession(peer, context)
    peers.add(peer)
    joined.emit(peer)
    return {
      message: (message) => session.message(message),
      info: () => describePeer(peer),
      closed() {
        peers.delete(peer)
        left.emit(peer)
      },
    }
  }

  function updateRanges(head: BlockId): void {
    const earliestBlock = Math.min(chain.oldestBlock(), head.number)
    for (const peer of peers) {
      const advance = head.number - peer.told.number
      if (peer.features.blockRange && (advance < 0 || advance >= RANGE_UPDATE_BLOCKS))
        void peer.sendBlockRange(earliestBlock, head)
    }
  }

  function announceHead(): void {
    if (headersOnly) return
    const { totalDifficulty, earliestBlock } = localStatus()
    const head = chain.head()
    for (const peer of peers) {
      if (peer.told.hash.equals(head.hash)) continue
      if (peer.features.blockRange) void peer.sendBlockRange(earliestBlock, head)
      // EIP-3675: no block after the merge is gossiped.
      else if (!isProofOfStake(head) && (peer.head.totalDifficulty ?? 0n) < totalDifficulty) {
        // A light client has only the header.
        const block = chain.rawBlock(head.hash)
        if (block) void peer.sendNewBlock(block, totalDifficulty)
      }
    }
  }

  const unsubscribe = updates.subscribe(({ head }) => void (headersOnly || updateRanges(head)))
  const unregister = network.register({
    name: 'eth',
    codes: EthCode,
    // Versions with no total difficulty are of no use on a chain that is still chosen by it.
    versions: () => (isMerged() ? DIALECTS : DIALECTS.filter(({ blockRange }) => !blockRange)),
    open,
    info() {
      const { genesis, head, totalDifficulty } = localStatus()
      const difficulty = jsonInteger(totalDifficulty)
      const config = chainConfigToJson(chain.config)
      return { network: jsonInteger(networkId), difficulty, genesis: toHex(genesis), config, head: toHex(head.hash) }
    },
  })

  return {
    networkId,
    joined,
    left,
    peers: () => [...peers],
    handle(added) {
      attached.add(added)
      return () => void attached.delete(added)
    },
    forkId: () => forks.idAt(chain.head()),
    acceptsForkId,
    forkDisputes: () => disputes.current(),
    isMerged,
    assumeMerged() {
      assumedMerged = true
    },
    announceHead,
    stop() {
      unsubscribe()
      unregister()
    },
  }
}
