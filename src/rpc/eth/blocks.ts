import { createBlock } from '../../primitives/block.ts'
import { type Key, keyOf, toHex, toQuantity } from '../../primitives/bytes.ts'
import { LruCache } from '../../runtime/lru.ts'
import { MiB } from '../../runtime/units.ts'
import { RpcCode, RpcError } from '../errors.ts'
import { blockJson, headerJson, includedTransactionJson } from '../json/block.ts'
import { blockReceiptsJson } from '../json/receipt.ts'
import { hexIfAny, quantityIfAny } from '../json/values.ts'
import { JsonText } from '../json-text.ts'
import {
  asBlockNumber,
  asBlockSelector,
  asBoolean,
  asIndex,
  type BlockSelector,
  optional,
  readParams,
} from '../params.ts'
import type { Backend } from './backend.ts'
import { requireKept } from './history.ts'
import { asBlockHash, findBlock, findExecutedBlock, findHeader } from './select.ts'

/** Most callers ask for the same few recent blocks. */
const BLOCK_TEXT_CACHE_BYTES = 16 * MiB
/** What only a seal would settle. */
const UNSEALED = { hash: null, nonce: null, miner: null }

function blockGetter(backend: Backend): (selector: BlockSelector, full: boolean) => Promise<unknown> {
  const { source } = backend
  const texts = new LruCache<Key, JsonText>(BLOCK_TEXT_CACHE_BYTES, ({ text }) => text.length)
  const pendingTexts = new WeakMap<object, Map<boolean, JsonText>>()
  // Tools for chains that never merge still read it; the specification has dropped it for those that do.
  const showsTotalDifficulty = source.config.terminalTotalDifficulty === undefined
  return async (selector, full) => {
    const pending = selector === 'pending' && (await backend.pendingBlock())
    // All who waited for the pending block go on at once, so they share its text.
    if (pending) {
      const forms = pendingTexts.get(pending) ?? new Map<boolean, JsonText>()
      const text = forms.get(full) ?? new JsonText(JSON.stringify({ ...blockJson(pending, full), ...UNSEALED }))
      pendingTexts.set(pending, forms.set(full, text))
      return text
    }
    const header = await findHeader(source, selector)
    if (!header) return null
    requireKept(source, header.number)
    const key = `${keyOf(header.hash)} ${full}`
    const known = texts.get(key)
    if (known) return known
    const contents = await source.block(header)
    if (!contents) return null
    const totalDifficulty = showsTotalDifficulty ? quantityIfAny(await source.totalDifficulty(header.hash)) : undefined
    const text = new JsonText(JSON.stringify({ ...blockJson(contents, full), totalDifficulty }))
    texts.set(key, text)
    return text
  }
}

export function addBlockMethods(backend: Backend): void {
  const { rpc, source } = backend
  const getBlock = blockGetter(backend)

  rpc.add('eth_blockNumber', () => toQuantity(source.head().number))

  for (const [by, asBlock] of [
    ['Number', asBlockNumber],
    ['Hash', asBlockHash],
  ] as const) {
    const named = async (params: readonly unknown[]) =>
      (await findBlock(backend, ...readParams(params, asBlock)))?.block
    const indexed = async (params: readonly unknown[]) => {
      const [selector, index] = readParams(params, asBlock, asIndex)
      return { contents: await findBlock(backend, selector), index }
    }

    rpc.add(`eth_getBlockBy${by}`, (params) => getBlock(...readParams(params, asBlock, optional(asBoolean, false))))
    rpc.add(`eth_getHeaderBy${by}`, async (params) => {
      const [selector] = readParams(params, asBlock)
      const pending = selector === 'pending' && (await backend.pendingBlock())
      if (pending) return { ...headerJson(pending.block.header), ...UNSEALED }
      const header = await findHeader(source, selector)
      return header && headerJson(header)
    })
    rpc.add(`eth_getBlockTransactionCountBy${by}`, async (params) =>
      quantityIfAny((await named(params))?.transactions.length),
    )
    rpc.add(`eth_getUncleCountByBlock${by}`, async (params) => quantityIfAny((await named(params))?.uncles.length))
    rpc.add(`eth_getTransactionByBlock${by}AndIndex`, async (params) => {
      const { contents, index } = await indexed(params)
      return contents && includedTransactionJson(contents, index)
    })
    rpc.add(`eth_getRawTransactionByBlock${by}AndIndex`, async (params) => {
      const { contents, index } = await indexed(params)
      return hexIfAny(contents?.block.transactions[index]?.raw)
    })
    rpc.add(`eth_getUncleByBlock${by}AndIndex`, async (params) => {
      const { contents, index } = await indexed(params)
      const uncle = contents?.block.uncles[index]
      if (!uncle) return null
      const { raw } = createBlock(uncle, { transactions: [], uncles: [] })
      return { ...headerJson(uncle), size: toQuantity(raw.length), uncles: [] }
    })
  }

  rpc.add('eth_getBlockReceipts', async (params) => {
    const executed = await findExecutedBlock(backend, ...readParams(params, asBlockSelector))
    return executed && blockReceiptsJson(source.config, executed)
  })
  for (const method of ['eth_getBlockAccessList', 'debug_getRawBlockAccessList']) {
    rpc.add(method, async (params) => {
      const header = await findHeader(source, ...readParams(params, asBlockSelector))
      if (!header) return null
      throw new RpcError(RpcCode.notFound, `block ${toHex(header.hash)} is from before access lists (EIP-7928)`)
    })
  }
}
