// A merged chain, sent block by block through the Engine API to a node with a database and worker threads.
import { deepStrictEqual } from 'node:assert'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { toHex } from '../src/primitives/bytes.ts'
import { startTestNode, type TestNode } from '../src/testing/test-node.ts'
import { type ConformanceSet, dataPath } from './set.ts'
import { readJson } from './support/files.ts'
import { expectSame } from './support/fixtures.ts'

interface Call<First> {
  readonly method: string
  readonly params: [First, ...unknown[]]
}

const FOLDER = 'chains/merged'

const valid = (hash: string): object => ({ status: 'VALID', latestValidHash: hash, validationError: null })

/** The data has execution requests in base64, as Go writes plain bytes. The specification asks for hex. */
function withHexRequests(params: readonly unknown[]): readonly unknown[] {
  const requests = params[3] as string[] | undefined
  return requests
    ? params.with(
        3,
        requests.map((request) => toHex(Buffer.from(request, 'base64'))),
      )
    : params
}

async function replay(node: TestNode): Promise<void> {
  const [genesis, ...payloads] = readJson<Call<{ blockHash: string }>[]>(`${FOLDER}/newpayload.json`)
  // The genesis has a difficulty, which a payload cannot carry, so no client can match its payload to its hash.
  expectSame('the genesis', node.chain.genesis.hash, genesis?.params[0].blockHash ?? '')
  for (const { method, params } of payloads) {
    deepStrictEqual(await node.request({ method, params: withHexRequests(params) }), valid(params[0].blockHash))
  }
  expectSame('the head before the fork choice', node.chain.head().number, 0)
  const { method, params } = readJson<Call<{ headBlockHash: string }>>(`${FOLDER}/headfcu.json`)
  deepStrictEqual(await node.request({ method, params }), {
    payloadStatus: valid(params[0].headBlockHash),
    payloadId: null,
  })
  const head = readJson<{ hash: string; stateRoot: string }>(`${FOLDER}/headblock.json`)
  expectSame('the head', node.chain.head().hash, head.hash)
  expectSame('the state root', node.chain.scratchState(node.chain.head().hash).root(), head.stateRoot)
}

async function run(): Promise<void> {
  const datadir = mkdtempSync(join(tmpdir(), 'keelson-'))
  try {
    const settings = { 'authrpc.port': 0, ipcdisable: true }
    const node = await startTestNode({ datadir, genesis: dataPath(FOLDER, 'genesis.json'), settings })
    await replay(node).finally(() => node.stop())
  } finally {
    rmSync(datadir, { recursive: true, force: true })
  }
}

export default { name: 'engine', cases: () => [{ name: `${FOLDER}/newpayload.json`, run }] } satisfies ConformanceSet
