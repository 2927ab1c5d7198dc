import { join } from 'node:path'
import { expect } from 'vitest'
import { toHex, toQuantity } from '../../../src/primitives/bytes.ts'
import { deployFilled } from '../../support/sync.ts'
import { temporaryFolder } from '../../support/temporary.ts'
import { formatOf, pack } from './archives.ts'
import { answerOf, KINDS, tracker } from './kinds.ts'

const HEAD = 140
const raws = (blocks) => blocks.map(({ raw }) => toHex(raw))

function makeBranches({ ChainMaker, seededRandom }) {
  const random = seededRandom('formats')
  const alloc = Array.from({ length: 200 }, () => ({
    address: random.bytes(20),
    balance: 1n,
    nonce: 0n,
    code: Buffer.alloc(0),
    storage: [],
  }))
  const maker = new ChainMaker({ fork: 'london', alloc })
  const fill = (block, index) =>
    index % 20 === 0 ? deployFilled(block, 40, random) : block.sendRandom(Number(index % 5 === 4))
  const main = maker.extend(HEAD, { fill })
  const later = maker.extend(4, { transactions: 1 })
  // One is too far back to be executed as it arrives.
  const [deep, lost] = [1, HEAD - 4].map((at) => maker.extend(2, { parent: main[at].header, transactions: 1 }))
  return { maker, main, later, deep, lost }
}

function questionsOf({ maker, main, deep, lost }, { SCRIBE }) {
  const [scribe, sender] = [SCRIBE, maker.accounts[0]].map(({ address }) => toHex(address))
  const deployed = toHex(maker.reader.changes(1).find(({ slots }) => slots.length >= 40).address)
  const about = (at) => [
    ['eth_getBlockByNumber', at, true],
    ['eth_getBlockReceipts', at],
    ['eth_getBalance', sender, at],
    ['eth_getCode', deployed, at],
    ['eth_getStorageAt', deployed, '0x7', at],
    ['eth_getProof', deployed, ['0x7', '0x777'], at],
    ['eth_getProof', scribe, ['0x0'], at],
    ['debug_traceBlockByNumber', at, { tracer: 'callTracer' }],
  ]
  return [
    ['eth_blockNumber'],
    ['eth_getLogs', { fromBlock: '0x0' }],
    ['eth_getTransactionByHash', toHex(main[4].transactions[0].hash)],
    ['eth_getTransactionByHash', toHex(lost[0].transactions[0].hash)],
    ...[deep[1], lost[1]].map(({ header }) => ['eth_getBlockByHash', toHex(header.hash), true]),
    ...[0, 5, 100, HEAD - 10, HEAD].map(toQuantity).flatMap(about),
  ]
}

/** Archives a directory of each kind, all on one chain, with the answers that each gave. */
export async function writeKinds(build) {
  const folder = temporaryFolder()
  const branches = makeBranches(build)
  const { maker, main, later, deep, lost } = branches
  const simulation = new build.Simulation({ genesis: maker.genesis })
  const { clock } = simulation
  const open = (kind, plugins = []) =>
    simulation.addNode({ datadir: join(folder, kind), threads: false, settings: KINDS[kind], plugins })
  const kinds = {}

  // The follower is left on a branch that loses while it is down.
  for (const kind of ['pruned', 'archive']) {
    const followed = await open(kind, [tracker])

    const reaches = async ({ header }) => {
      while ((await followed.request({ method: 'tracker_steps' })).at(-1) !== `+${toHex(header.hash)}`)
        await clock.advance(10)
    }
    for (const block of [...main.slice(0, HEAD - 3), ...lost]) {
      await followed.importBlocks([block])
      await reaches(block)
    }
    await followed.stop()
    const node = await open(kind)
    await node.importBlocks([...main.slice(HEAD - 3), ...(kind === 'archive' ? deep : [])])
    await node.stop()
  }

  const isAtHead = ({ chain }) => chain.head().number === HEAD
  const isHalfWay = ({ chain }) => chain.historyHead().number >= 60 && chain.stateDownload()?.wantedCode(1).length > 0
  for (const [kind, isDone] of Object.entries({ snap: isAtHead, light: isAtHead, half: isHalfWay })) {
    const source = await simulation.addNode({
      settings: { syncmode: 'full', 'light.serve': 50 },
      host: kind === 'half' ? { uploadBytesPerSecond: 8000 } : {},
    })
    await source.importBlocks(main)
    const node = await open(kind)
    await simulation.connect(node, source)
    await clock.until(() => isDone(node))
    await node.stop()
    await source.stop()
  }

  for (const kind of Object.keys(KINDS)) {
    const node = await open(kind)
    const questions =
      kind === 'light'
        ? [['eth_blockNumber'], ...[1, 100, HEAD].map((at) => ['eth_getHeaderByNumber', toQuantity(at)])]
        : questionsOf(branches, build)
    const answers = []
    for (const question of questions) answers.push({ question, answer: await answerOf(node, question) })
    const download = node.chain.stateDownload()
    kinds[kind] = {
      answers,
      oldestState: node.chain.oldestState(),
      historyHead: node.chain.historyHead().number,
      ...(kind === 'half' && {
        root: toHex(download.root),
        progress: toHex(download.progress),
        code: download.wantedCode(100).map(toHex),
      }),
    }
    expect(isHalfWay(node)).toBe(kind === 'half')
  }
  await simulation.stop()
  const blocks = { main: raws(main), later: raws(later), deep: raws(deep), lost: raws(lost) }
  pack(`${await formatOf(join(folder, 'archive'))}-kinds`, folder, { kinds, blocks })
}
