import type { JobRunner } from '../../chain/jobs.ts'
import { PeerFault } from '../../p2p/disconnect.ts'
import type { Channel, Message, Network, NodeId, ProtocolSession } from '../../p2p/types.ts'
import { type Bytes, EMPTY_BYTES, fromKey } from '../../primitives/bytes.ts'
import { DecodeError, type RlpReader } from '../../primitives/rlp-decode.ts'
import type { Clock } from '../../runtime/clock.ts'
import { codeOf, messageOf } from '../../runtime/errors.ts'
import { MiB } from '../../runtime/units.ts'
import { encodePath } from '../../trie/node.ts'
import { Requests } from '../eth/requests.ts'
import { checkSize } from '../eth/versions.ts'
import { answerSnap } from './serve.ts'
import { type RangeReply, type Snap, SnapCode, type SnapPeer } from './types.ts'

const MESSAGE_COUNT = 8
/** Two paths of at most 65 nodes each. */
const MAX_PROOF_NODES = 130
/** Clients count a reply's size in their own ways, and some have a least size. */
const RANGE_OVERRUN = 4
const MIN_RANGE_ALLOWANCE_BYTES = MiB

const readBlobs = (fields: RlpReader, most: number): Bytes[] => fields.listOf((blobs) => blobs.bytes(), most)

/** The size asked for is a soft limit. Far past it a range is not worth its proof. */
function readRange(lists: readonly Bytes[], fields: RlpReader, askedBytes: number): RangeReply {
  const bytes = lists.reduce((sum, { length }) => sum + length, 0)
  if (bytes > Math.max(MIN_RANGE_ALLOWANCE_BYTES, RANGE_OVERRUN * askedBytes)) {
    throw new PeerFault('useless', 'TOO_LARGE', `it sent ${bytes} bytes of state where ${askedBytes} were asked for`)
  }
  return { lists, proof: readBlobs(fields, MAX_PROOF_NODES) }
}

function readAccountRange(fields: RlpReader, askedBytes: number): RangeReply {
  const accounts = fields.raw()
  return readRange(accounts.length > 1 ? [accounts] : [], fields, askedBytes)
}

function snapPeer(requests: Requests): SnapPeer {
  return {
    getAccountRange: (root, { origin, limit }, options) =>
      requests.ask(
        SnapCode.getAccountRange,
        [root, fromKey(origin), fromKey(limit), options.bytes],
        (fields) => readAccountRange(fields, options.bytes),
        options,
      ),
    getStorageRanges(root, accounts, range, options) {
      const bounds = range ? [fromKey(range.origin), fromKey(range.limit)] : [EMPTY_BYTES, EMPTY_BYTES]
      const read = (fields: RlpReader): RangeReply =>
        readRange(
          fields.listOf((lists) => lists.raw(), accounts.length),
          fields,
          options.bytes,
        )
      return requests.ask(
        SnapCode.getStorageRanges,
        [root, accounts.map(fromKey), ...bounds, options.bytes],
        read,
        options,
      )
    },
    getByteCodes: (hashes, options) =>
      requests.ask(
        SnapCode.getByteCodes,
        [hashes, options.bytes],
        (fields) => readBlobs(fields, hashes.length),
        options,
      ),
    getTrieNodes(root, nodes, options) {
      const pathSets = nodes.map(({ owner, path }) => (owner ? [fromKey(owner), encodePath(path)] : [encodePath(path)]))
      return requests.ask(
        SnapCode.getTrieNodes,
        [root, pathSets, options.bytes],
        (fields) => readBlobs(fields, nodes.length),
        options,
      )
    },
  }
}

export interface SnapOptions {
  readonly network: Pick<Network, 'register'>
  readonly jobs: JobRunner
  readonly clock: Clock
}

/** Registers snap/1 on the network, and serves the recent states through it until stopped. */
export function createSnap({ network, jobs, clock }: SnapOptions): Snap & { stop(): void } {
  const peers = new Map<NodeId, SnapPeer>()

  /** The peer's next message waits for this, so each peer has one request in the workers at a time. */
  async function serve(channel: Channel, request: Message): Promise<void> {
    try {
      await channel.send(request.code + 1, await jobs.run(answerSnap, request))
    } catch (error) {
      // An error loses its class between threads.
      throw codeOf(error) === 'MALFORMED' ? new DecodeError(messageOf(error)) : error
    }
  }

  function open(channel: Channel): ProtocolSession {
    const requests = new Requests(channel, true, clock)
    const peer = snapPeer(requests)
    const { id } = channel.peer
    peers.set(id, peer)
    return {
      message(message) {
        checkSize(message)
        return message.code % 2 === 0 ? serve(channel, message) : requests.answer(message.code, message.payload)
      },
      info: () => ({ version: channel.version }),
      closed: () => void (peers.get(id) === peer && peers.delete(id)),
    }
  }

  const stop = network.register({
    name: 'snap',
    codes: { ...SnapCode, accountRange: 1, storageRanges: 3, byteCodes: 5, trieNodes: 7 },
    versions: () => [{ version: 1, messageCount: MESSAGE_COUNT }],
    open,
    info: () => ({}),
  })
  return { of: ({ id }) => peers.get(id), stop }
}
