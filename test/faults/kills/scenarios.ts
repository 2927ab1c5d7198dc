import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'vitest'
import { importAccount } from '../../../src/keystore/keystore.ts'
import { typedPassword } from '../../../src/keystore/password.ts'
import { keyOf, toHex, toQuantity } from '../../../src/primitives/bytes.ts'
import { chunksOf } from '../../../src/runtime/chunks.ts'
import { pick, randomInt } from '../../../src/runtime/random.ts'
import { KiB } from '../../../src/runtime/units.ts'
import { ChainMaker } from '../../../src/testing/chain-maker.ts'
import { eventually, simulatedEnvironment } from '../../../src/testing/index.ts'
import { consensusClient } from '../../support/engine.ts'
import { nodeForTest } from '../../support/node.ts'
import { temporaryFile } from '../../support/saved-forms.ts'
import { temporaryFolder } from '../../support/temporary.ts'
import { fillHeavily, store, USER_FUNDS } from './chains.ts'
import { tableCommitsIn, until } from './moments.ts'

const raws = (blocks) => blocks.map(({ raw }) => raw)
/** Steps of work in a life that is not killed. */
const LAST_STEPS = 3

/** `keelson import` of several files, over a shorter branch that they replace. */
export function importing() {
  const maker = new ChainMaker()
  const stale = maker.extend(12, { transactions: 2 })
  const blocks = maker.extend(250, { parent: stale[1].header, fill: (block) => fillHeavily(block, 16 * KiB) })
  const folder = temporaryFolder()
  const files = chunksOf(blocks, 25).map((part, index) => {
    writeFileSync(join(folder, `${index}.rlp`), Buffer.concat(raws(part)))
    return join(folder, `${index}.rlp`)
  })
  let reached = 0
  return {
    genesis: maker.genesis,
    maxCommits: 6,
    prepare(victim) {
      reached = 0
      return store(victim, maker.genesis, stale)
    },
    start: (victim, flags) => victim.run(['import', ...files, ...flags]),
    check({ head }) {
      expect(head.number).toBeGreaterThanOrEqual(reached)
      reached = head.number
    },
    isDone: ({ head }) => head.hash.equals(maker.head.hash),
    finish: ({ head }) => expect(head.hash).toEqual(maker.head.hash),
  }
}

/** A consensus client that sends the blocks of three branches, and keeps changing its mind between them. */
export function reorging(random) {
  const maker = new ChainMaker({ engine: 'beacon', alloc: [USER_FUNDS] })
  const genesis = maker.head
  const branches = [0, 1, 2].map(() => maker.extend(20, { parent: genesis, transactions: 4 }))
  let sent = []
  /** The last head that it confirmed, and the one that it is being asked for. */
  let heads = []
  const check = ({ head }) => {
    expect(heads).toContain(toHex(head.hash))
    heads = [toHex(head.hash)]
  }
  return {
    genesis: maker.genesis,
    maxCommits: 12,
    prepare() {
      sent = branches.map(() => 0)
      heads = [toHex(genesis.hash)]
    },
    start: (victim, flags) => victim.runWatchedNode(flags),
    async drive(victim, call, isLast) {
      const client = consensusClient(call)
      for (let step = 0; !isLast || step < LAST_STEPS; step++) {
        const index = randomInt(random, branches.length)
        for (const block of branches[index].slice(sent[index], sent[index] + 2)) {
          expect((await client.sendBlock(block)).status).toBe('VALID')
          victim.blocks.add(keyOf(block.header.hash))
          sent[index]++
        }
        const head = toHex(branches[index][sent[index] - 1].header.hash)
        heads.push(head)
        expect((await client.choose(head)).payloadStatus.status).toBe('VALID')
        heads = [head]
        await victim.submit(call)
      }
    },
    check,
    finish: check,
  }
}

/** A signer with a stream of transactions and a peer, whose operator keeps rewinding it to parents that it has sealed on. */
export async function sealing(random) {
  const maker = new ChainMaker({ period: 0, alloc: [USER_FUNDS] })
  const keystore = temporaryFolder()
  await importAccount(keystore, maker.signers[0].key, typedPassword('pw'), {
    ...simulatedEnvironment(),
    lightKdf: true,
  })
  const flags = ['--mine', '--unlock', '0', '--keystore', keystore, '--password', temporaryFile('pw')]
  const peers = []
  return {
    genesis: maker.genesis,
    maxCommits: 10,
    async prepare(victim) {
      await peers.pop()?.stop()
      const peer = await nodeForTest({ maker, settings: { syncmode: 'full' } })
      peer.parts.writer.imports.subscribe(({ hash }) =>
        victim.noteSealed(keyOf(hash), keyOf(peer.chain.header(hash).parentHash)),
      )
      peers.push(peer)
    },
    start: (victim, more) => victim.runWatchedNode([...flags, '--syncmode', 'full', ...more]),
    async drive(victim, call, isLast) {
      await call('admin_addPeer', peers[0].enode)
      for (let step = 0; !isLast || step < LAST_STEPS; step++) {
        const head = Number(await call('eth_blockNumber'))
        if (head > 0 && random.float() < 0.3)
          await call('debug_setHead', toQuantity(Math.max(0, head - 1 - randomInt(random, 3))))
        await victim.submit(call)
      }
      await eventually(() => call('eth_getTransactionReceipt', victim.transactions.at(-1)))
    },
    finish: (_, { sealed }) => expect(sealed.size).toBeGreaterThan(0),
  }
}

/** A first start, which makes every file and table, or a later one, which builds an index. */
export function starting() {
  const maker = new ChainMaker()
  const blocks = maker.extend(20, { transactions: 10 })
  const FIRST_FILES = ['chaindata/lock', 'chaindata/lock.mdb', 'chaindata/data.mdb']
  const LATER_FILES = ['nodekey', 'sync', 'sync/data.mdb', 'plugins/txpool/store']
  let stored = []
  return {
    genesis: maker.genesis,
    isStartUp: true,
    async prepare(victim, random) {
      stored = random.float() < 0.3 ? blocks : []
      if (stored.length > 0) await store(victim, maker.genesis, stored)
    },
    start: (victim, flags) => victim.runNode(['--serve.nodedata', ...flags]),
    moment({ datadir }, random) {
      const file = join(
        datadir,
        'keelson',
        pick(random, stored.length > 0 ? LATER_FILES : [...FIRST_FILES, ...LATER_FILES]),
      )
      // Each new table is a commit.
      const commits = tableCommitsIn(datadir) + 1 + (stored.length > 0 ? 0 : randomInt(random, 16))
      const hasCome = random.float() < 0.6 ? () => existsSync(file) : () => tableCommitsIn(datadir) >= commits
      return (isOver) => until(() => isOver() || hasCome())
    },
    isDone: (_, { stderr }) => stderr.includes('Listening for peers'),
    finish: ({ head }) => expect(head.number).toBe(stored.length),
  }
}
