import { type Hash, type Key, keyOf, toQuantity } from '../../primitives/bytes.ts'
import type { ChainConfig } from '../../primitives/chain-config.ts'
import { blobBaseFeeOf, nextBaseFee, nextExcessBlobGas } from '../../primitives/fees.ts'
import type { Header } from '../../primitives/header.ts'
import { rulesAt } from '../../primitives/rules.ts'
import { GAS_PER_BLOB } from '../../primitives/transaction.ts'
import { LruCache } from '../../runtime/lru.ts'
import { serverError } from '../errors.ts'
import { type JsonObject, quantityIfAny } from '../json/values.ts'
import { asBlockNumber, asCount, asNumber, BadValue, listOf, optional, readParams } from '../params.ts'
import type { RpcCall } from '../types.ts'
import type { Backend, ChainSource } from './backend.ts'
import { findHeader } from './select.ts'
import { ascending } from './tips.ts'

const GWEI = 1_000_000_000n
/** geth's figures: the tip is the 60th percentile of the cheap tips in 20 blocks, and at most 500 gwei. */
const SAMPLED_BLOCKS = 20
const SUGGESTED_SHARE = 0.6
const MAX_SUGGESTED_TIP = 500n * GWEI
/** Low, but above the few free transactions that a block's producer may add. */
const CHEAP_PERCENTILE = 10
/** With nothing to go by: what the signers of older networks ask by default. */
const UNSAMPLED_TIP = GWEI
/** geth's limits. A longer history is cut short, as the specification allows. */
const MAX_HISTORY_BLOCKS = 1024
const MAX_PERCENTILES = 100

/** Up to `count` headers that end with `last`, oldest first. */
async function headersUpTo(source: ChainSource, last: Header, count: number): Promise<Header[]> {
  const headers: Header[] = []
  for (let header: Header | undefined = last; header; ) {
    headers.push(header)
    header = header.number > 0 && headers.length < count ? await source.header(header.parentHash) : undefined
  }
  return headers.reverse()
}

/** `known` has each block's cheap tip, so that a light client does not fetch 20 blocks again for each new one. */
async function sampleTip(source: ChainSource, head: Header, known: LruCache<Key, bigint>): Promise<bigint | undefined> {
  const busy = (await headersUpTo(source, head, SAMPLED_BLOCKS)).filter(({ gasUsed }) => gasUsed > 0n)
  if (busy.length === 0) return undefined
  const old = busy.flatMap(({ hash }) => known.get(keyOf(hash)) ?? [])
  const missing = busy.map(({ hash }) => hash).filter((hash) => !known.has(keyOf(hash)))
  const fresh = missing.length > 0 ? (await source.tips(missing, [CHEAP_PERCENTILE])).flat() : []
  for (const [index, hash] of missing.entries()) known.set(keyOf(hash), fresh[index] ?? 0n)
  const tip = [...old, ...fresh].sort(ascending)[Math.floor((busy.length - 1) * SUGGESTED_SHARE)] ?? 0n
  return tip < MAX_SUGGESTED_TIP ? tip : MAX_SUGGESTED_TIP
}

export type TipOracle = () => Promise<bigint>

/** Never suggests less than this node's own pool takes. */
export function tipOracle({ source, pool }: Backend): TipOracle {
  const known = new LruCache<Key, bigint>(2 * SAMPLED_BLOCKS)
  /** Callers who come together share one sample. */
  let sampled: { head: Hash; tip: Promise<bigint | undefined> } | undefined
  return async () => {
    const head = source.head()
    if (!sampled?.head.equals(head.hash)) sampled = { head: head.hash, tip: sampleTip(source, head, known) }
    const sample = await sampled.tip.catch((error) => {
      sampled = undefined
      throw error
    })
    const minimum = pool()?.minimumTip()
    const tip = sample ?? (minimum === 0n ? 0n : UNSAMPLED_TIP)
    return minimum !== undefined && tip < minimum ? minimum : tip
  }
}

function asPercentiles(value: unknown): number[] {
  const percentiles = listOf(asNumber, MAX_PERCENTILES)(value)
  if (percentiles.some((percent, index) => percent < (percentiles[index - 1] ?? 0) || percent > 100)) {
    throw new BadValue('reward percentiles must rise from 0 to 100')
  }
  return percentiles
}

function nextBlobBaseFee(config: ChainConfig, header: Header): bigint | undefined {
  return blobBaseFeeOf(config, { ...header, excessBlobGas: nextExcessBlobGas(config, header, header.timestamp) })
}

function blobGasRatio(config: ChainConfig, header: Header): number {
  const most = rulesAt(config, header).blobs?.max
  return most ? Number(header.blobGasUsed ?? 0n) / (most * Number(GAS_PER_BLOB)) : 0
}

async function feeHistory(
  source: ChainSource,
  count: number,
  last: Header,
  percentiles: number[],
  call: RpcCall,
): Promise<JsonObject> {
  if (count === 0) return { oldestBlock: '0x0', gasUsedRatio: [] }
  const { config } = source
  const headers = await headersUpTo(source, last, Math.min(count, MAX_HISTORY_BLOCKS))
  const tips =
    percentiles.length > 0
      ? await source.tips(
          headers.map(({ hash }) => hash),
          percentiles,
          call,
        )
      : undefined
  const baseFees = [...headers.map(({ baseFeePerGas }) => baseFeePerGas), nextBaseFee(config, last)]
  const blobFees = [...headers.map((header) => blobBaseFeeOf(config, header)), nextBlobBaseFee(config, last)]
  return {
    oldestBlock: toQuantity(last.number + 1 - headers.length),
    reward: tips?.map((row) => row.map(toQuantity)),
    baseFeePerGas: baseFees.map((fee) => toQuantity(fee ?? 0n)),
    gasUsedRatio: headers.map(({ gasUsed, gasLimit }) => Number(gasUsed) / Number(gasLimit)),
    baseFeePerBlobGas: blobFees.map((fee) => toQuantity(fee ?? 0n)),
    blobGasUsedRatio: headers.map((header) => blobGasRatio(config, header)),
  }
}

export function addFeeMethods({ rpc, source }: Backend, suggestTip: TipOracle): void {
  const { config } = source
  rpc.add('eth_maxPriorityFeePerGas', async () => toQuantity(await suggestTip()))
  rpc.add('eth_gasPrice', async () => toQuantity((await suggestTip()) + (source.head().baseFeePerGas ?? 0n)))
  rpc.add('eth_baseFee', () => quantityIfAny(nextBaseFee(config, source.head())))
  rpc.add('eth_blobBaseFee', () => quantityIfAny(blobBaseFeeOf(config, source.head())))
  rpc.add('eth_feeHistory', async (params, call) => {
    const [count, selector, percentiles] = readParams(params, asCount, asBlockNumber, optional(asPercentiles, []))
    const last = await findHeader(source, selector)
    if (!last) throw serverError(`request beyond head block: requested ${selector}, head ${source.head().number}`)
    return feeHistory(source, count, last, percentiles, call)
  })
}
