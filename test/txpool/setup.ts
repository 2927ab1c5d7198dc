import { onTestFinished } from 'vitest'
import { openChain } from '../../src/chain/open.ts'
import { ChainMaker } from '../../src/testing/chain-maker.ts'
import { simulatedEnvironment } from '../../src/testing/environment.ts'
import { Pool } from '../../src/txpool/pool.ts'

/** A journal's store, which fails while `full` is set. */
export function memoryStore() {
  const rows = new Map()
  return {
    rows,
    full: false,
    entries: () => [...rows].sort(([a], [b]) => (a < b ? -1 : 1)),
    set: (key, value) => void rows.set(key, value),
    delete: (key) => void rows.delete(key),
    write(work) {
      if (this.full) throw new Error('the disk is full')
      work()
    },
  }
}

/** A pool on a merged chain in memory. */
export async function poolOn(chainOptions = {}, poolOptions = {}) {
  const maker = new ChainMaker({ engine: 'beacon', ...chainOptions })
  const env = simulatedEnvironment()
  const chain = await openChain({ genesis: maker.genesis }, env)
  onTestFinished(() => chain.close())
  const jobsRun = []
  const jobs = {
    run(job, input, options) {
      jobsRun.push({ name: job.name, input })
      return chain.jobs.run(job, input, options)
    },
  }
  const open = () => new Pool({ chain: chain.reader, jobs, ...poolOptions }, env)
  const pool = open()
  const announced = []
  chain.writer.updates.subscribe(() => pool.followHead())
  pool.announceable.subscribe((batch) => announced.push(...batch))
  return {
    maker,
    chain,
    pool,
    open,
    announced,
    jobsRun,
    clock: env.clock,
    accounts: maker.accounts,
    /** Gives each one's code, or `accepted`. */
    async offer(...transactions) {
      const verdicts = await pool.addRemote(transactions.map((tx) => tx.encoded ?? tx.raw))
      return verdicts.map(({ kind, reason }) => reason?.code ?? kind)
    },
    /** Makes the head a new block with these pairs of account and transaction. */
    async mine(pairs = [], options = {}) {
      const fill = (block) => {
        for (const [account, tx] of pairs) block.add(tx, account.address)
      }
      const [block] = maker.extend(1, { fill, ...options })
      const { refusal } = await chain.writer.importBlocks([block.raw])
      if (refusal) throw new Error(refusal.message)
      return block
    },
    noncesOf(account, from = pool) {
      const { pending, queued } = from.contentOf(account.address)
      const nonces = (list) => list.map(({ tx }) => Number(tx.nonce))
      return { pending: nonces(pending), queued: nonces(queued) }
    },
  }
}
