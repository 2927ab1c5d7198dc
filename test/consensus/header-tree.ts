import { BEACONLESS_FIELDS } from '../../src/consensus/clique/prepare.ts'
import { createEngine } from '../../src/consensus/create.ts'
import { createBlock } from '../../src/primitives/block.ts'
import { keyOf } from '../../src/primitives/bytes.ts'
import { BLOCK_FORKS } from '../../src/primitives/chain-config.ts'
import { nextBaseFee, nextExcessBlobGas, nextGasLimit } from '../../src/primitives/fees.ts'
import { parseGenesis } from '../../src/primitives/genesis-json.ts'
import { BLANK_HEADER, createHeader } from '../../src/primitives/header.ts'
import { rulesAt } from '../../src/primitives/rules.ts'
import { SimulatedClock } from '../../src/testing/simulated-clock.ts'
import { thrownBy } from '../support/thrown.ts'

/** A genesis `config` with every numbered fork up to `last` from block 0, but for the DAO fork. */
export function forksThrough(last) {
  const forks = BLOCK_FORKS.slice(0, BLOCK_FORKS.indexOf(last) + 1).filter((fork) => fork !== 'daoFork')
  return Object.fromEntries(forks.map((fork) => [`${fork}Block`, 0]))
}

export const timedForksAt = (time) => ({ shanghaiTime: time, cancunTime: time, pragueTime: time, osakaTime: time })

/** Headers and uncles with no state behind them, and an engine to check them. */
export function headerTree(config, genesisFields = {}, options = { fakePow: true }) {
  const json = { config: { chainId: 5, ...config }, gasLimit: 30_000_000, difficulty: 1, alloc: {}, ...genesisFields }
  const genesis = parseGenesis(json)
  const clock = new SimulatedClock()
  const stored = new Map()
  const tree = {
    config: genesis.config,
    clock,
    newEngine: () => createEngine(genesis.config, { clock, ...options }),
    header: (hash) => stored.get(keyOf(hash))?.header,
    uncles: (hash) => stored.get(keyOf(hash))?.uncles,
    totalDifficulty: (hash) => stored.get(keyOf(hash))?.total,
    forget: (header) => stored.delete(keyOf(header.hash)),

    add(header, uncles = []) {
      const total = (tree.totalDifficulty(header.parentHash) ?? 0n) + header.difficulty
      stored.set(keyOf(header.hash), { header, uncles, total })
      return header
    },

    /** What every engine expects of the block after `parent`. */
    fieldsAfter(parent, timestamp = parent.timestamp + 10n) {
      const number = parent.number + 1
      const rules = rulesAt(tree.config, { number, timestamp, difficulty: 1n })
      return {
        ...BLANK_HEADER,
        parentHash: parent.hash,
        number,
        timestamp,
        gasLimit: nextGasLimit(tree.config, parent, parent.gasLimit),
        baseFeePerGas: nextBaseFee(tree.config, parent),
        withdrawalsRoot: rules.withdrawals ? BEACONLESS_FIELDS.withdrawalsRoot : undefined,
        blobGasUsed: rules.blobs && 0n,
        excessBlobGas: nextExcessBlobGas(tree.config, parent, timestamp),
        parentBeaconBlockRoot: rules.beaconRoot ? BEACONLESS_FIELDS.parentBeaconBlockRoot : undefined,
        requestsHash: rules.requests ? BEACONLESS_FIELDS.requestsHash : undefined,
      }
    },

    /** The code that the header is refused with, or 'valid'. */
    verdict(header, engine = tree.engine) {
      return verdictOf(() => {
        engine.verifySeal(header)
        engine.verifyHeader(header, tree.header(header.parentHash), tree)
      })
    },

    bodyVerdict: (header, body) =>
      verdictOf(() => tree.engine.verifyBody(createBlock(header, { transactions: [], uncles: [], ...body }), tree)),
  }
  tree.engine = tree.newEngine()
  tree.genesis = tree.add(createHeader({ ...BLANK_HEADER, ...genesis.header }))
  return tree
}

function verdictOf(check) {
  const error = thrownBy(check)
  if (error && !error.check) throw error
  return error?.code ?? 'valid'
}
