import { toHex, toQuantity, ZERO_HASH } from '../../src/primitives/bytes.ts'
import { payloadJson } from '../../src/rpc/engine/payload.ts'

export const ZERO = toHex(ZERO_HASH)
export const FEE_RECIPIENT = `0x${'fe'.repeat(20)}`
const WITHDRAWAL = { index: '0x0', validatorIndex: '0x7', address: `0x${'ab'.repeat(20)}`, amount: '0x5' }

/** The version of each method that a consensus client calls on a fork. */
const VERSIONS = {
  paris: { forkchoice: 1, get: 1, send: 1 },
  shanghai: { forkchoice: 2, get: 2, send: 2 },
  cancun: { forkchoice: 3, get: 3, send: 3 },
  prague: { forkchoice: 3, get: 4, send: 4 },
  osaka: { forkchoice: 3, get: 5, send: 4 },
}

export function attributesFor(fork, timestamp) {
  const { forkchoice } = VERSIONS[fork]
  return {
    timestamp: toQuantity(timestamp),
    prevRandao: `0x${'11'.repeat(32)}`,
    suggestedFeeRecipient: FEE_RECIPIENT,
    withdrawals: forkchoice >= 2 ? [WITHDRAWAL] : undefined,
    parentBeaconBlockRoot: forkchoice >= 3 ? `0x${'22'.repeat(32)}` : undefined,
  }
}

/** Plays a consensus client to any execution client. `call` takes a method and then its parameters. */
export function consensusClient(call) {
  const choose = (head, { safe = ZERO, finalized = ZERO, attributes = null, version = 3 } = {}) =>
    call(
      `engine_forkchoiceUpdatedV${version}`,
      { headBlockHash: head, safeBlockHash: safe, finalizedBlockHash: finalized },
      attributes,
    )
  const send = (fork, ...params) => {
    const version = VERSIONS[fork].send
    return call(`engine_newPayloadV${version}`, ...params.slice(0, version < 3 ? 1 : version))
  }
  return {
    choose,
    /** Sends a block that has no requests. */
    sendBlock(block, fork = 'osaka') {
      const blobHashes = block.transactions.flatMap((tx) => tx.blobHashes.map(toHex))
      return send(fork, payloadJson(block), blobHashes, toHex(block.header.parentBeaconBlockRoot ?? ZERO_HASH), [])
    },
    /** Has a payload built on the head. `meanwhile` runs before it is fetched. */
    async build(fork, head, timestamp, meanwhile = () => {}) {
      const attributes = attributesFor(fork, timestamp)
      const { payloadId } = await choose(head, { attributes, version: VERSIONS[fork].forkchoice })
      await meanwhile()
      const built = await call(`engine_getPayloadV${VERSIONS[fork].get}`, payloadId)
      return { ...(built.executionPayload ? built : { executionPayload: built }), fork, attributes }
    },
    /** Sends what `build` gave and makes it the head. Gives both statuses. */
    async adopt({ fork, executionPayload, attributes, executionRequests }, blobHashes = []) {
      const root = attributes.parentBeaconBlockRoot
      const sent = await send(fork, executionPayload, blobHashes.map(toHex), root, executionRequests)
      const { payloadStatus } = await choose(executionPayload.blockHash, { version: VERSIONS[fork].forkchoice })
      return [sent.validationError ?? sent.status, payloadStatus.status]
    },
  }
}
