import { stallFor } from '../../chain/setbacks.ts'
import { type CliqueSnapshot, type CliqueSnapshots, maySign } from '../../consensus/clique/snapshot.ts'
import { isSigner, majorityOf } from '../../consensus/clique/voting.ts'
import type { PluginContext } from '../../plugin/index.ts'
import { type Address, toHex } from '../../primitives/bytes.ts'
import type { CliqueConfig } from '../../primitives/chain-config.ts'
import { messageOf } from '../../runtime/errors.ts'
import type { Stall } from '../../runtime/stall.ts'
import { Miner } from '../miner/service.ts'

const MAX_SIGNERS_NAMED = 8

/** This node's part in a chain whose next block is late. */
interface Seat {
  readonly account: Address | undefined
  readonly isSealing: boolean
  readonly hasPeers: boolean
  readonly isOnDemand: boolean
}

function nameAll(signers: readonly Address[]): string {
  const more = signers.length - MAX_SIGNERS_NAMED
  return signers.slice(0, MAX_SIGNERS_NAMED).map(toHex).join(', ') + (more > 0 ? ` and ${more} more` : '')
}

function signersMissing(snapshot: CliqueSnapshot, { account, isSealing }: Seat): Stall {
  const { signers, number } = snapshot
  const free = signers.filter((signer) => maySign(snapshot, signer))
  const ours = isSealing && account && isSigner(snapshot, account) ? '; this signer has sealed too recently' : ''
  const quorum = `${majorityOf(snapshot)} of the ${signers.length} signers must be sealing and connected`
  return {
    reason: 'signers_missing',
    why: `block ${number + 1} must come from ${free.length > 1 ? 'one of ' : ''}${nameAll(free)}${ours}`,
    remedy: `start such a signer with --mine and a correct clock: ${quorum}`,
  }
}

/** Who the next block is waited from. None of it is sure: the block may have been sealed, and not have reached us. */
function seatStalls(snapshot: CliqueSnapshot, seat: Seat): Stall[] {
  const { account, isSealing, hasPeers, isOnDemand } = seat
  const stalls: Stall[] = []
  const mayOurs = account !== undefined && maySign(snapshot, account)
  if (account && mayOurs && !isSealing) {
    const why = `${toHex(account)} may seal the next block, and this node is not sealing`
    const remedy = 'if no other node seals with that key, give --mine and --unlock, or call miner_start'
    stalls.push({ reason: 'not_sealing', why, remedy })
  }
  if (account && isSealing && !isSigner(snapshot, account)) {
    const remedy = 'seal with a signer in --miner.etherbase, or have the signers vote it in with clique_propose'
    stalls.push({ reason: 'not_authorised', why: `${toHex(account)} is not a signer`, remedy })
  }
  if (isSealing ? !mayOurs : hasPeers) stalls.push(signersMissing(snapshot, seat))
  // Signers may want a higher tip than the waiting transaction has, and its sender must not put a node out of service.
  return stalls.map((stall) => ({ ...stall, tentative: true, staysReady: isOnDemand && hasPeers }))
}

/** For a head that is late. It never throws, which would stop the node. */
export function awaitedSigners(
  { chain, node }: PluginContext,
  { period, skipsEmptyBlocks = false }: CliqueConfig,
  snapshots: CliqueSnapshots,
  isSealing: boolean,
): Stall[] {
  try {
    // The signers of a chain that is still being downloaded are long past our head.
    if (node.eth.isMerged() || chain.stateDownload()) return []
    return seatStalls(snapshots.at(chain.head(), chain), {
      account: node.services.get(Miner).etherbase(),
      isSealing,
      hasPeers: node.eth.peers().length > 0,
      isOnDemand: period === 0 || skipsEmptyBlocks,
    })
  } catch (error) {
    return [stallFor('local_fault', messageOf(error))]
  }
}
