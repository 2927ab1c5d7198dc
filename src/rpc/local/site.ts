import { blockHashesFor } from '../../chain/block-hashes.ts'
import type { JobContext } from '../../chain/jobs.ts'
import { executeBlock } from '../../execution/block.ts'
import { decodeBlock } from '../../primitives/block.ts'
import type { Hash } from '../../primitives/bytes.ts'
import type { WorldState } from '../../primitives/world-state.ts'
import { codeOf } from '../../runtime/errors.ts'
import { OPERATIONS } from '../calls/operations.ts'
import { ScratchState } from '../calls/scratch-state.ts'
import type { CallSite } from '../calls/site.ts'
import { serverError } from '../errors.ts'
import type { StatePoint } from '../eth/backend.ts'
import type { OperationRequest } from './jobs.ts'

type UntimedSite = Omit<CallSite, 'checkTime'>

function storedSite({ chain, engine }: JobContext, hash: Hash, gasCap: bigint): UntimedSite {
  const header = chain.header(hash)
  if (!header) throw serverError('header not found')
  const state = chain.state(hash)
  return {
    config: chain.config,
    header,
    state,
    gasCap,
    scratchState() {
      try {
        return chain.scratchState(hash)
      } catch (error) {
        if (codeOf(error) !== 'STATE_UNAVAILABLE') throw error
        return new ScratchState(state)
      }
    },
    // A block that is not stored may have no seal to name its signer.
    beneficiary: (block) => (block === header || chain.header(block.hash) ? engine.beneficiary(block) : block.coinbase),
    rewards: (block) => engine.rewards(block, []),
    blockHashes: (block) => blockHashesFor(chain, block),
  }
}

function pendingSite(parent: CallSite, { rawBlock, senders }: NonNullable<StatePoint['pending']>): CallSite {
  const block = decodeBlock(rawBlock)
  const { header } = block
  const env = { config: parent.config, beneficiary: header.coinbase, blockHash: parent.blockHashes(header) }
  const after = (state: WorldState): WorldState => {
    executeBlock(block, senders, parent.rewards(header), state, env)
    return state
  }
  return {
    ...parent,
    header,
    state: after(new ScratchState(parent.state)),
    scratchState: () => after(parent.scratchState()),
  }
}

/** For one synchronous run of requests, which share what they look up. */
export function operator(context: JobContext, gasCap: bigint) {
  let last: UntimedSite | undefined
  return ({ name, at, input }: OperationRequest, checkTime: () => void): unknown => {
    if (!last?.header.hash.equals(at.hash)) last = storedSite(context, at.hash, gasCap)
    const site = { ...last, checkTime }
    const operation = OPERATIONS[name] as (site: CallSite, input: unknown) => unknown
    return operation(at.pending ? pendingSite(site, at.pending) : site, input)
  }
}
