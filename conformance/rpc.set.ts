// The exchanges of ethereum/execution-apis, replayed over HTTP against a node with a database and worker threads.
import { deepStrictEqual, ok } from 'node:assert'
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { readBlockFile } from '../src/chain/files/read.ts'
import { RpcEndpoints } from '../src/plugins/transports/service.ts'
import { expectDefined } from '../src/runtime/errors.ts'
import { startTestNode, type TestNode } from '../src/testing/test-node.ts'
import { type Case, type ConformanceSet, dataPath } from './set.ts'
import { readJson } from './support/files.ts'

interface Reply {
  readonly result?: unknown
  readonly error?: { readonly message: string }
}

/**
 * The data fixes only the shape of some replies. Most are compared exactly all the same, but these two depend on how
 * the recording node was set up, and on the transactions of tests that are left out.
 */
const SHAPE_ONLY = /^(eth_capabilities|txpool_)/

function exchangeFiles(): string[] {
  const files = readdirSync(dataPath('rpc'), { recursive: true, encoding: 'utf8' })
  return files.filter((file) => file.endsWith('.io') && !file.startsWith('testing_')).sort()
}

async function startNode(datadir: string): Promise<TestNode> {
  const api = ['eth', 'debug', 'net', 'txpool']
  const settings = { fakepow: true, http: true, 'http.port': 0, 'http.api': api, 'authrpc.port': 0, ipcdisable: true }
  const node = await startTestNode({ datadir, genesis: dataPath('rpc', 'genesis.json'), settings })
  try {
    const blocks: Buffer[] = []
    for await (const { raw } of readBlockFile(dataPath('rpc', 'chain.rlp'))) blocks.push(raw)
    deepStrictEqual((await node.parts.writer.importBlocks(blocks)).refusal, undefined)
    await node.request(readJson(dataPath('rpc', 'headfcu.json')))
    return node
  } catch (error) {
    await node.stop()
    throw error
  }
}

/** Past the argument's number, the text of such an error tells how the recording node parses JSON. */
function comparable(reply: Reply): Reply {
  if (!reply.error) return reply
  return {
    ...reply,
    error: { ...reply.error, message: reply.error.message.replace(/^(invalid argument \d+).*/, '$1') },
  }
}

/** Members that are keyed by data, such as addresses and nonces, are each compared with the first expected. */
function checkShape(actual: unknown, expected: unknown, path: string): void {
  deepStrictEqual(actual === null ? 'null' : typeof actual, expected === null ? 'null' : typeof expected, path)
  if (typeof expected === 'string') deepStrictEqual(String(actual).startsWith('0x'), expected.startsWith('0x'), path)
  if (typeof expected !== 'object' || expected === null) return
  const members = actual as Record<string, unknown>
  for (const [key, value] of Object.entries(expected)) {
    const isOptional = key === 'deleteStrategy' || /^\d/.test(key)
    if (key in members || !isOptional) checkShape(members[key], value, `${path}.${key}`)
  }
}

async function replay(url: string, file: string): Promise<void> {
  const lines = readFileSync(dataPath('rpc', file), 'utf8').split('\n')
  const after = (mark: string): string[] => lines.filter((line) => line.startsWith(mark)).map((line) => line.slice(3))
  const replies = after('<< ')
  ok(replies.length > 0, 'the file holds no exchange')
  for (const [index, body] of after('>> ').entries()) {
    const response = await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body })
    const actual = (await response.json()) as Reply
    const expected: Reply = JSON.parse(expectDefined(replies[index], 'a reply'))
    if (SHAPE_ONLY.test(file)) checkShape(actual, expected, 'reply')
    else deepStrictEqual(comparable(actual), comparable(expected))
  }
}

async function* cases(): AsyncIterable<Case> {
  const datadir = mkdtempSync(join(tmpdir(), 'keelson-rpc-'))
  let starting: Promise<TestNode> | undefined
  try {
    for (const name of exchangeFiles()) {
      async function run(): Promise<void> {
        starting ??= startNode(datadir)
        const { http } = (await starting).parts.services.get(RpcEndpoints)
        await replay(expectDefined(http, 'the HTTP address'), name)
      }
      yield { name, run }
    }
  } finally {
    await starting?.then((node) => node.stop()).catch(() => {})
    rmSync(datadir, { recursive: true, force: true })
  }
}

export default { name: 'rpc', cases } satisfies ConformanceSet
