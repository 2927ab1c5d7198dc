// What a peer sends unasked, to a whole node: statuses, requests and gossip.
import type { Bytes } from '../../src/primitives/bytes.ts'
import { encoded, encodeRlp, type RlpValue } from '../../src/primitives/rlp-encode.ts'
import { TxType } from '../../src/primitives/transaction.ts'
import { envelopeItem } from '../../src/primitives/transaction-codec.ts'
import { blockRangeItems } from '../../src/protocols/eth/status.ts'
import { EthCode } from '../../src/protocols/eth/versions.ts'
import { type Entrance, entrance, type Target } from '../target.ts'
import { type Exchange, ethExchanges, lesExchanges, record, snapExchanges } from './exchanges.ts'
import { sampleTransactions } from './samples.ts'
import { openStage, type Stage } from './stage.ts'
import { Visitor } from './visitor.ts'

function message(visitor: Visitor, code: number, seed: Bytes): Entrance {
  return entrance(`message ${code} of version ${visitor.version}`, seed, (input) => visitor.send(code, input))
}

async function status(visitor: Visitor): Promise<Entrance> {
  return entrance(`the status of version ${visitor.version}`, await visitor.ourStatus(), (input) =>
    visitor.introduce(input),
  )
}

async function served(stages: readonly Stage[], exchanges: readonly Exchange[], more: Entrance[]): Promise<Target> {
  const entrances = [...more]
  for (const exchange of exchanges) {
    const { code, payload } = (await record(exchange)).request
    entrances.push(message(exchange.visitor, code, payload))
  }
  const close = (): Promise<unknown> => Promise.all(stages.map((stage) => stage.close()))
  return { format: 'rlp', refusals: ['DROPPED'], entrances, close }
}

export async function eth(): Promise<Target> {
  const [clique, merged] = [await openStage('clique'), await openStage('beacon')]
  const [old, typed, ranged] = [
    new Visitor(clique, 'eth', 65),
    new Visitor(clique, 'eth', 68),
    new Visitor(merged, 'eth', 70),
  ]
  const gossip = (visitor: Visitor, code: number, content: RlpValue): Entrance =>
    message(visitor, code, encodeRlp(content))
  const { header, raw } = clique.next
  const transactions = sampleTransactions(merged.maker.accounts[0], 50n).filter(({ type }) => type !== TxType.blob)
  return served(
    [clique, merged],
    [...ethExchanges(clique, 63), ...ethExchanges(clique, 66), ...ethExchanges(merged, 70)],
    [
      await status(new Visitor(clique, 'eth', 64)),
      await status(new Visitor(merged, 'eth', 69)),
      gossip(old, EthCode.newBlockHashes, [[header.hash, header.number]]),
      gossip(old, EthCode.newPooledTransactionHashes, [header.hash]),
      gossip(typed, EthCode.newPooledTransactionHashes, [Buffer.of(2), [100], [header.parentHash]]),
      gossip(typed, EthCode.newBlock, [encoded(raw), 100]),
      gossip(ranged, EthCode.blockRangeUpdate, blockRangeItems(0, merged.head)),
      ...transactions.map((tx) => gossip(ranged, EthCode.transactions, [envelopeItem(tx.raw)])),
    ],
  )
}

export async function snap(): Promise<Target> {
  const stage = await openStage('clique')
  return served([stage], snapExchanges(stage), [])
}

export async function les(): Promise<Target> {
  const stage = await openStage('clique')
  const exchanges = [...(await lesExchanges(stage, 1)), ...(await lesExchanges(stage, 4))]
  return served([stage], exchanges, [await status(new Visitor(stage, 'les', 4))])
}
