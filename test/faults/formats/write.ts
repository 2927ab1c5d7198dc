import { SECTION_BLOCKS } from '../../../src/chain/stored/log-index.ts'
import { toHex, toQuantity, ZERO_HASH } from '../../../src/primitives/bytes.ts'
import { chunksOf } from '../../../src/runtime/chunks.ts'
import { temporaryFolder } from '../../support/temporary.ts'
import { transfer } from '../../support/transactions.ts'
import { formatOf, pack } from './archives.ts'

/** Enough for a whole section of the log index to leave the journal. */
const PAST_SECTION = 400

/** Runs a signer until its directory holds a record of every kind, and archives that with the answers that it gave. */
export async function writeArchive({ Accounts, ChainMaker, SCRIBE, Simulation }) {
  const datadir = temporaryFolder()
  const maker = new ChainMaker({ fork: 'london', period: 0, accounts: 3 })
  const early = maker.extend(8, { transactions: 3 })
  const oldSide = maker.extend(1, { parent: early[0].header, transactions: 1 })
  const rest = maker.extend(SECTION_BLOCKS + PAST_SECTION, { parent: early.at(-1).header })
  const side = maker.extend(1, { parent: rest.at(-3).header, transactions: 1 })
  const simulation = new Simulation({ genesis: maker.genesis })
  const node = await simulation.addNode({ datadir, threads: false, settings: { 'serve.nodedata': true } })
  const call = (method, ...params) => node.request({ method, params })
  for (const some of chunksOf([...early, ...oldSide, ...rest, ...side], 100)) await node.importBlocks(some)

  const [signer] = maker.signers
  node.parts.services.get(Accounts).unlock(signer.key)
  await call('miner_start')
  const parent = toQuantity(node.chain.head().number)
  const scribble = { to: SCRIBE.address, data: Buffer.alloc(64, 1), gasLimit: 100_000n }
  const mined = await call('eth_sendRawTransaction', toHex(transfer(signer, 0, scribble).raw))
  await simulation.clock.until(() => node.chain.head().number > Number(parent))
  await call('miner_stop')
  await call('eth_sendRawTransaction', toHex(transfer(signer, 1).raw))

  const questions = [
    ['eth_chainId'],
    ['eth_getBlockByNumber', 'latest', true],
    ['eth_getBlockByHash', toHex(side[0].header.hash), true],
    ['eth_getTransactionReceipt', mined],
    ['eth_getLogs', { fromBlock: '0x0', address: toHex(SCRIBE.address) }],
    ['eth_getBalance', toHex(maker.accounts[0].address), '0x3'],
    ['eth_getProof', toHex(SCRIBE.address), [toHex(ZERO_HASH)], parent],
    ['eth_getBlockByHash', toHex(oldSide[0].header.hash), true],
    ['txpool_content'],
  ]
  const answers = await Promise.all(questions.map(async (question) => ({ question, answer: await call(...question) })))
  const facts = { answers, nodeId: node.parts.network.id, signerKey: toHex(signer.key) }
  await simulation.stop()
  pack(await formatOf(datadir), datadir, facts)
}
