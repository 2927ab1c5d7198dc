// Scenarios whose kills are aimed at one part of the storage's work, and count only if they land there.
import { cpSync, existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'vitest'
import { keyOf, toHex } from '../../../src/primitives/bytes.ts'
import { chunksOf } from '../../../src/runtime/chunks.ts'
import { pick, randomInt } from '../../../src/runtime/random.ts'
import { dataFileIn } from '../../../src/store/files.ts'
import { SEGMENT_BLOCKS } from '../../../src/store/segments.ts'
import { ChainMaker } from '../../../src/testing/chain-maker.ts'
import { eventually } from '../../../src/testing/index.ts'
import { temporaryFolder } from '../../support/temporary.ts'
import { chainFolderIn, unpack } from '../formats/archives.ts'
import { store } from './chains.ts'
import { momentOfCall, momentOfFlush, tableCommitsIn, until } from './moments.ts'

const KEPT_BLOCKS = 200
const FIRST_SEGMENT = '00000001'
const LIMITS = ['state', 'blocks', 'transactions'].flatMap((what) => [`--history.${what}`, String(KEPT_BLOCKS)])

let longChain = null
/** Its second half takes a few flushes, and the first segments expire on the way. */
function makeLongChain() {
  const maker = new ChainMaker()
  const blocks = maker.extend(2 * SEGMENT_BLOCKS, {
    fill: (block, index) => block.sendRandom(index % 16 === 0 ? 2 : 0),
  })
  return { genesis: maker.genesis, blocks }
}

const firstSegmentsIn = (datadir) =>
  ['blocks', 'undo'].filter((name) => existsSync(join(chainFolderIn(datadir), name, FIRST_SEGMENT)))

const MOMENTS = {
  flush: ({ datadir }, random) => momentOfFlush(datadir, random),
  segment: (victim, random) =>
    random.float() < 0.5
      ? momentOfCall(victim, /^writevSync .*\/(blocks|undo)\//, randomInt(random, 200))
      : momentOfCall(victim, /^fdatasyncSync .*\/(blocks|undo)\//, randomInt(random, 4)),
  expiry(victim, random) {
    const left = firstSegmentsIn(victim.datadir)
    return momentOfCall(
      victim,
      new RegExp(`^rmSync .*/${left.length > 0 ? pick(random, left) : 'undo'}/`),
      randomInt(random, 2),
    )
  },
}

/** A node with a bounded history and an isolated plugin, which is given a long chain. */
export async function outgrowingJournal(aim) {
  longChain ??= makeLongChain()
  const { genesis, blocks } = longChain
  const target = blocks.at(-1).header
  const start = { datadir: temporaryFolder() }
  await store(start, genesis, blocks.slice(0, SEGMENT_BLOCKS))
  return {
    genesis,
    aim,
    prepare: ({ datadir }) => cpSync(start.datadir, datadir, { recursive: true }),
    start: (victim, flags) => victim.runWatchedNode([...LIMITS, ...flags]),
    moment: MOMENTS[aim],
    async drive({ datadir }, call, isLast) {
      for (const some of chunksOf(blocks.slice(Number(await call('eth_blockNumber'))), 32))
        await call('witness_import', ...some.map(({ raw }) => toHex(raw)))
      // With no further block, it must finish by itself whatever flush or expiry a kill cut short.
      if (isLast) await eventually(() => firstSegmentsIn(datadir).length === 0)
    },
    hasAnnouncedEnd: ({ output }) => output.stdout.includes(keyOf(target.hash)),
    isDone: ({ head }) => head.hash.equals(target.hash),
    finish({ head }, { datadir }) {
      expect(head.hash).toEqual(target.hash)
      expect(firstSegmentsIn(datadir)).toEqual([])
    },
  }
}

/** The first command on a directory of format 1, of any kind. */
export function migrating() {
  const { folder, kinds } = unpack('1-kinds')
  const tablesOf = (datadir) => readFileSync(dataFileIn(chainFolderIn(datadir)))
  let kind = ''
  function check({ historyHead, oldestState, format }, { datadir }) {
    expect([historyHead.number, oldestState]).toEqual([kinds[kind].historyHead, kinds[kind].oldestState])
    // So the release that wrote it can still open it.
    if (format === 1) expect(tablesOf(datadir).equals(tablesOf(join(folder, kind)))).toBe(true)
  }
  return {
    aim: 'migration',
    prepare({ datadir }, random) {
      kind = pick(random, Object.keys(kinds))
      cpSync(join(folder, kind), datadir, { recursive: true })
    },
    start: (victim, flags) => victim.run(['db', 'stats', ...flags]),
    moment(victim, random) {
      // Before and after each of the four renames of the swap.
      if (random.float() < 0.5) return momentOfCall(victim, /^renameSync .*rebuilding\/\w/, randomInt(random, 8))
      // Each new table is a commit, and then each that is filled. What a kill left is removed first.
      const commits = () => tableCommitsIn(victim.datadir, 'chaindata/rebuilding')
      const [left, wanted] = [commits(), 8 + randomInt(random, 14)]
      return async (isOver) => {
        await until(() => isOver() || left === 0 || commits() < left)
        await until(() => isOver() || commits() >= wanted)
      }
    },
    check,
    finish: check,
  }
}
