// Oddly spelt requests go to Keelson and to geth. The answers are equal, or both refuse, or the manual says why not.
import { readFileSync } from 'node:fs'
import { isDeepStrictEqual } from 'node:util'
import { expect } from 'vitest'
import { RpcCode } from '../src/rpc/errors.ts'
import { foldName, parseRequestJson } from '../src/rpc/request-json.ts'
import { seededRandom } from '../src/runtime/random.ts'
import { differencesIn } from './requests/differences.ts'
import { samplesFor } from './requests/samples.ts'
import { makeScene } from './requests/scene.ts'
import { Speller } from './requests/spelling.ts'
import { madeChain } from './support/chains.ts'
import { sealingFlags } from './support/sealing.ts'
import { interopTest } from './support/test.ts'
import { withoutQuirks } from './support/traces.ts'

const GETH = '1.17.5'
const SEED = process.env.KEELSON_SEED ?? '1'
const REQUESTS_PER_METHOD = Number(process.env.KEELSON_REQUESTS ?? 400)

/** With the sampled methods, these are all of both families, so that a new method has to join one or the other. */
const WITHOUT_OBJECTS = new RegExp(
  `^(eth|debug)_(${[
    'chainId|blockNumber|syncing|config|capabilities|accounts|coinbase|mining|hashrate|setHead',
    'gasPrice|maxPriorityFeePerGas|baseFee|blobBaseFee|sign|sendRawTransaction',
    'get(Block|Header)By\\w+|get\\w+CountBy\\w+|get\\w+AndIndex|get(Raw)?Transaction(ByHash|Receipt)?',
    'new(Block|PendingTransaction)Filter|getFilter(Changes|Logs)|uninstallFilter|unsubscribe',
  ].join('|')})$`,
)
const NOT_IN_GETH = [
  'eth_signTypedData',
  'eth_signTypedData_v4',
  'eth_getBlockAccessList',
  'debug_getRawBlockAccessList',
]

async function startBoth(lab, { maker, blocks, signer }) {
  const chain = madeChain(lab, maker, blocks)
  const unlocking = await sealingFlags(lab, signer)
  const keyFlags = ['--keystore', '--password'].flatMap((flag) => [flag, unlocking[unlocking.indexOf(flag) + 1]])
  // Only in developer mode does geth still unlock an account. It makes no block while no transaction can run.
  const [keelson, geth] = await Promise.all([
    lab.startKeelson({ ...chain, flags: [...unlocking, '--authrpc.port', '0'] }),
    lab.startGeth(GETH, { ...chain, flags: [...keyFlags, '--dev'] }),
  ])
  await geth.program.until('its transaction index', async () => (await geth.rpc('eth_syncing')) === false)
  return { keelson, geth }
}

/** The `id` is text, with every digit. A filter or a subscription has a random name, so that is left out. */
async function ask(node, method, request) {
  const reply = await node.exchange(request)
  const id = /"id":(.*?),"(?:result|error)"/.exec(reply)[1]
  const { result, error } = JSON.parse(reply)
  if (error) return { id, error }
  if (method === 'eth_subscribe') return { id, result: typeof result }
  if (method !== 'eth_newFilter') return { id, result: withoutQuirks(result) }
  const logs = await node.rpc('eth_getFilterLogs', result).catch(() => 'refused')
  await node.rpc('eth_uninstallFilter', result)
  return { id, result: logs }
}

async function askBoth({ keelson, geth }, method, request) {
  const [ours, theirs] = await Promise.all([keelson, geth].map((node) => ask(node, method, request)))
  const [, params] = Object.entries(parseRequestJson(request)).find(([name]) => foldName(name) === 'params')
  expect(ours.id, request).toBe(theirs.id)
  return { method, request, params, ours, theirs }
}

/** A fault inside Keelson is no refusal, and a revert is a result. */
function agree({ ours, theirs }) {
  if (!ours.error || !theirs.error) return !ours.error && !theirs.error && isDeepStrictEqual(ours.result, theirs.result)
  if (ours.error.code === RpcCode.internalError) return theirs.error.code === RpcCode.internalError
  return ours.error.data === theirs.error.data
}

function rowsOfManual() {
  const manual = readFileSync(new URL('../docs/rpc.md', import.meta.url), 'utf8')
  const [section] = /^### Differences from geth$.*?^#/ms.exec(manual)
  return [...section.matchAll(/^\| (.*?) +\|/gm)].map(([, cell]) => cell).slice(2)
}

interopTest(`the manual lists true differences from geth ${GETH}`, { geth: [GETH] }, async (lab) => {
  const scene = makeScene()
  const nodes = await startBoth(lab, scene)
  const differences = differencesIn(scene)
  expect(rowsOfManual()).toEqual(differences.map(({ row }) => row))
  for (const { row, examples, explains } of differences) {
    for (const [method, ...params] of examples) {
      const exchange = await askBoth(nodes, method, JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }))
      const answers = JSON.stringify(
        [exchange.ours, exchange.theirs].map((answer) => JSON.stringify(answer).slice(0, 200)),
      )
      expect.soft(!agree(exchange) && explains(exchange), `${row}: ${method} gave ${answers}`).toBe(true)
    }
  }

  const sampled = Object.keys(samplesFor(scene, seededRandom(SEED)))
  const served = (await nodes.keelson.rpc('rpc_methods')).filter((method) => /^(eth|debug)_/.test(method))
  const unsampled = served.filter((method) => !sampled.includes(method) && !WITHOUT_OBJECTS.test(method))
  expect(unsampled.sort()).toEqual(NOT_IN_GETH.toSorted())
  for (const method of NOT_IN_GETH) {
    await expect(nodes.geth.rpc(method)).rejects.toMatchObject({ code: RpcCode.methodNotFound })
  }
})

interopTest(`requests are read as geth ${GETH} reads them`, { geth: [GETH] }, async (lab) => {
  const scene = makeScene()
  const nodes = await startBoth(lab, scene)
  const random = seededRandom(SEED)
  const speller = new Speller(random)
  const differences = differencesIn(scene)
  const counts = {}
  const unexplained = []
  for (const [method, sample] of Object.entries(samplesFor(scene, random))) {
    const count = { equal: 0, refused: 0, listed: 0 }
    for (let sent = 0; sent < REQUESTS_PER_METHOD; sent++) {
      const exchange = await askBoth(nodes, method, speller.request(method, sample(), sample()))
      if (agree(exchange)) count[exchange.ours.error ? 'refused' : 'equal']++
      else if (differences.some(({ explains }) => explains(exchange))) count.listed++
      else unexplained.push(exchange)
    }
    counts[method] = count
    // Two nodes that refused everything would agree too.
    expect.soft(count.equal, method).toBeGreaterThan(REQUESTS_PER_METHOD / 8)
  }
  console.table(counts)
  expect(unexplained.slice(0, 3), `seed ${SEED}`).toEqual([])
})
