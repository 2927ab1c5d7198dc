// What a peer answers, to the code that asked and that checks the answer.
import type { Bytes } from '../../src/primitives/bytes.ts'
import { encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { encodeAnnouncement } from '../../src/protocols/les/status.ts'
import { LesCode } from '../../src/protocols/les/versions.ts'
import { expectDefined } from '../../src/runtime/errors.ts'
import { type Entrance, entrance, type Target } from '../target.ts'
import {
  type Exchange,
  ethExchanges,
  lesExchanges,
  lesServerOf,
  record,
  scriptedChannel,
  snapExchanges,
} from './exchanges.ts'
import { BOB } from './samples.ts'
import { openStage, type Stage } from './stage.ts'

const LIES = ['WRONG_HEADERS', 'UNLINKED_HEADERS', 'BAD_RECEIPTS', 'BAD_RANGE', 'FALSE_REPLY', 'BAD_SIGNATURE']

async function answered(stage: Stage, exchanges: readonly Exchange[], more: Entrance[] = []): Promise<Target> {
  const entrances = [...more]
  for (const exchange of exchanges) {
    const { code, payload } = (await record(exchange)).reply
    const feed = (input: Bytes): Promise<unknown> => exchange.run(() => ({ code, payload: input }))
    entrances.push(entrance(`message ${code} of version ${exchange.visitor.version}`, payload, feed))
  }
  const refusals = ['MALFORMED', 'PEER_LEFT', 'NO_SERVICE', 'TOO_LARGE', ...LIES]
  return { format: 'rlp', refusals, entrances, close: stage.close }
}

export async function ethReplies(): Promise<Target> {
  const stage = await openStage('beacon')
  return answered(
    stage,
    [63, 66, 69, 70].flatMap((version) => ethExchanges(stage, version)),
  )
}

export async function snapReplies(): Promise<Target> {
  const stage = await openStage('clique')
  return answered(stage, snapExchanges(stage))
}

export async function lesReplies(): Promise<Target> {
  const stage = await openStage('clique')
  const exchanges = [...(await lesExchanges(stage, 1)), ...(await lesExchanges(stage, 4))]
  const status = await expectDefined(exchanges.at(-1), 'an exchange').visitor.theirStatus()
  const serverWith = (entries: Bytes) => lesServerOf(stage, scriptedChannel(4).channel, entries)
  const unasked = (code: number, seed: Bytes): Entrance =>
    entrance(`message ${code}`, seed, (payload) => serverWith(status).receive({ code, payload }))
  return answered(stage, exchanges, [
    entrance('a status', status, serverWith),
    unasked(LesCode.announce, encodeAnnouncement({ ...stage.head, totalDifficulty: 99n }, 0, BOB.key)),
    unasked(LesCode.resume, encodeRlp([1000])),
  ])
}
