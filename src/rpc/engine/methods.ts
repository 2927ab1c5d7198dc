// The Engine API, from Paris to Osaka.
import type { ChainReader } from '../../chain/types.ts'
import type { ChainDriver, PayloadStatus } from '../../engine/chain-driver.ts'
import { PAYLOAD_ID_BYTES, type PayloadBuilds } from '../../engine/payload-builds.ts'
import type { Block } from '../../primitives/block.ts'
import { type Hash, toHex, toQuantity, ZERO_HASH } from '../../primitives/bytes.ts'
import { expectDefined, KeelsonError } from '../../runtime/errors.ts'
import { VERSION } from '../../runtime/package-files.ts'
import type { BlobAndProofs, TransactionPool } from '../../txpool/types.ts'
import { hexIfAny, type JsonObject } from '../json/values.ts'
import { asHash, asIndex, dataOfLength, invalidParams, listOf, readParams } from '../params.ts'
import type { RpcHandler } from '../types.ts'
import { engineError, rethrowForEngineApi } from './errors.ts'
import { engineForkAt, requireFork, VERSIONS } from './forks.ts'
import { asForkChoiceState, readAttributes, readNewPayload } from './inputs.ts'
import { blockOfPayload, builtPayloadJson, payloadBodyJson } from './payload.ts'

export interface EngineParts {
  readonly chain: ChainReader
  readonly pool: Pick<TransactionPool, 'blob'>
  readonly driver: ChainDriver
  readonly builds: PayloadBuilds
}

interface FollowerParts {
  readonly chain: ChainReader
  readonly driver: Pick<ChainDriver, 'newPayload' | 'forkChoice'>
}

type Params = readonly unknown[]
type Methods = Record<string, RpcHandler>

// As in geth.
const MAX_BODIES = 1024
const MAX_BLOBS = 128
/** A published package has no commit to name. */
const CLIENT = { code: 'KS', name: 'Keelson', version: `v${VERSION}`, commit: '0x00000000' }

function statusJson({ status, latestValidHash, validationError }: PayloadStatus): JsonObject {
  return { status, latestValidHash: hexIfAny(latestValidHash) ?? null, validationError: validationError ?? null }
}

async function newPayload({ chain, driver }: FollowerParts, version: number, params: Params): Promise<JsonObject> {
  const input = readNewPayload(chain.config, version, params)
  let block: Block
  try {
    block = blockOfPayload(input)
  } catch (error) {
    if (!(error instanceof KeelsonError)) throw error
    const status = version === 1 && error.code === 'BAD_BLOCK_HASH' ? 'INVALID_BLOCK_HASH' : 'INVALID'
    return statusJson({ status, validationError: error.message })
  }
  return statusJson(await driver.newPayload(block).catch(rethrowForEngineApi))
}

async function forkchoiceUpdated(
  parts: FollowerParts & Partial<Pick<EngineParts, 'builds'>>,
  version: number,
  params: Params,
): Promise<JsonObject> {
  const { chain, driver, builds } = parts
  // Bad attributes must not stop the head from moving, so they are read afterwards.
  const [state, asked] = readParams(params, asForkChoiceState, (value) => value ?? undefined)
  const { headBlockHash: head, safeBlockHash: safe, finalizedBlockHash: finalized } = state
  const status = await driver.forkChoice({ head, safe, finalized }).catch(rethrowForEngineApi)
  if (!status.moved || !builds || asked === undefined) return { payloadStatus: statusJson(status), payloadId: null }
  const attributes = readAttributes(chain.config, version, asked)
  const parent = expectDefined(chain.header(head), 'the head')
  if (attributes.timestamp <= parent.timestamp) {
    throw engineError('invalidAttributes', `timestamp must be after the head's, which is ${parent.timestamp}`)
  }
  return { payloadStatus: statusJson(status), payloadId: toHex(builds.start(parent, attributes)) }
}

async function getPayload({ chain, builds }: EngineParts, version: number, params: Params): Promise<JsonObject> {
  const [id] = readParams(params, dataOfLength(PAYLOAD_ID_BYTES))
  const build = builds.find(id)
  if (!build) throw engineError('unknownPayload', `none has the ID ${toHex(id)}`)
  requireFork(chain.config, 'getPayload', version, build.timestamp)
  return builtPayloadJson(await build.take(), version)
}

function requireAtMost(limit: number, count: number, what: string): void {
  if (count > limit) throw engineError('tooLarge', `${count} ${what} were asked for; the limit is ${limit}`)
}

function readHashes(params: Params, limit: number, what: string): Hash[] {
  const [hashes] = readParams(params, listOf(asHash))
  requireAtMost(limit, hashes.length, what)
  return hashes
}

function bodyMethods({ chain }: EngineParts): Methods {
  const bodyOf = (ref: number | Hash): JsonObject | null => {
    const block = chain.block(ref)
    return block ? payloadBodyJson(block) : null
  }
  return {
    engine_getPayloadBodiesByHashV1: (params) => readHashes(params, MAX_BODIES, 'bodies').map(bodyOf),
    engine_getPayloadBodiesByRangeV1(params) {
      const [start, count] = readParams(params, asIndex, asIndex)
      if (start < 1 || count < 1) throw invalidParams('the start and the count must be at least 1')
      requireAtMost(MAX_BODIES, count, 'bodies')
      const length = Math.max(0, Math.min(count, chain.head().number + 1 - start))
      return Array.from({ length }, (_, index) => bodyOf(start + index))
    },
  }
}

function blobMethods({ chain, pool }: EngineParts): Methods {
  const withCellProofs = (params: Params): (BlobAndProofs | undefined)[] =>
    readHashes(params, MAX_BLOBS, 'blobs').map((hash) => pool.blob(hash, 1))
  const cellsJson = (found: BlobAndProofs | undefined): JsonObject | null =>
    found ? { blob: toHex(found.blob), proofs: found.proofs.map(toHex) } : null
  return {
    engine_getBlobsV1(params) {
      if (engineForkAt(chain.config, chain.head().timestamp) === 'osaka') {
        throw engineError('unsupportedFork', 'engine_getBlobsV1 ended at Osaka')
      }
      return readHashes(params, MAX_BLOBS, 'blobs').map((hash) => {
        const found = pool.blob(hash, 0)
        return found ? { blob: toHex(found.blob), proof: hexIfAny(found.proofs[0]) } : null
      })
    },
    engine_getBlobsV2(params) {
      const blobs = withCellProofs(params)
      return blobs.includes(undefined) ? null : blobs.map(cellsJson)
    },
    engine_getBlobsV3: (params) => withCellProofs(params).map(cellsJson),
  }
}

type VersionedHandlers<Parts> = Partial<
  Record<keyof typeof VERSIONS, (parts: Parts, version: number, params: Params) => Promise<JsonObject>>
>

function methodsOf<Parts extends FollowerParts>(
  parts: Parts,
  versioned: VersionedHandlers<Parts>,
  more: Methods,
): Methods {
  const methods: Methods = {
    ...more,
    engine_getClientVersionV1: () => [CLIENT],
    engine_exchangeTransitionConfigurationV1: () => ({
      terminalTotalDifficulty: toQuantity(parts.chain.config.terminalTotalDifficulty ?? 0n),
      terminalBlockHash: toHex(ZERO_HASH),
      terminalBlockNumber: toQuantity(0),
    }),
  }
  for (const [name, handle] of Object.entries(versioned)) {
    for (const version of Object.keys(VERSIONS[name as keyof typeof VERSIONS])) {
      methods[`engine_${name}V${version}`] = (params) => handle(parts, Number(version), params)
    }
  }
  return { ...methods, engine_exchangeCapabilities: () => Object.keys(methods).sort() }
}

export function engineMethods(parts: EngineParts): Methods {
  return methodsOf(
    parts,
    { newPayload, forkchoiceUpdated, getPayload },
    { ...bodyMethods(parts), ...blobMethods(parts) },
  )
}

/** For a node that follows the head, and neither builds blocks nor keeps them. */
export function followerMethods(chain: ChainReader, driver: FollowerParts['driver']): Methods {
  return methodsOf({ chain, driver }, { newPayload, forkchoiceUpdated }, {})
}
