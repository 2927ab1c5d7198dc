import { onTestFinished } from 'vitest'
import { Accounts } from '../../src/plugins/accounts/service.ts'
import { KeelsonError } from '../../src/runtime/errors.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { createMemoryDatabase } from '../../src/store/memory.ts'
import { ChainMaker, recordingLog, SimulatedClock, Simulation, startTestNode } from '../../src/testing/index.ts'

export const START_SECONDS = BigInt(new SimulatedClock().now() / 1000)
export const MONITORED = { metrics: true, 'metrics.port': 0 }

/** One machine's view of the time, which is wrong by `offsetMs`. */
export function settableClock(clock, offsetMs) {
  return {
    offsetMs,
    now() {
      return clock.now() + this.offsetMs
    },
    monotonic: () => clock.monotonic(),
    after: (delayMs, callback) => clock.after(delayMs, callback),
  }
}

/** A chain's database, which takes no write while `isFull` is set. */
function fillableDisk() {
  const database = createMemoryDatabase()
  const write = database.write.bind(database)
  const disk = { isFull: false, database }
  database.write = (work) => {
    if (disk.isFull) throw new KeelsonError('DISK_FULL', 'the disk is full')
    return write(work)
  }
  return disk
}

/** Simulated nodes, each with a clock that can be set and a disk that can be filled. */
export function faultyWorld(chainOptions = {}) {
  const maker = new ChainMaker({ period: 2, timestamp: START_SECONDS, ...chainOptions })
  const simulation = new Simulation({ genesis: maker.genesis })
  const { clock } = simulation
  onTestFinished(() => simulation.stop())

  async function addNode({ offsetMs = 0, key, settings, ...options } = {}) {
    const [lines, wall, disk] = [[], settableClock(clock, offsetMs), fillableDisk()]
    const node = await startTestNode({
      genesis: maker.genesis,
      random: seededRandom(simulation.nodes.length),
      clock: wall,
      transport: simulation.network.addHost(),
      database: disk.database,
      log: recordingLog(lines),
      settings: { syncmode: 'full', ...settings },
      ...options,
    })
    simulation.nodes.push(node)
    if (key) node.parts.services.get(Accounts).unlock(key)
    const logged = (text) => lines.filter(({ message }) => message === text).map(({ fields }) => fields)
    const get = (path) => fetch(new URL(path, logged('Metrics server started')[0].url))
    return Object.assign(node, {
      lines,
      wall,
      disk,
      logged,
      height: () => node.chain.head().number,
      call: (method, ...params) => node.request({ method, params }),
      stalls: () => logged('The chain is stalled'),
      /** Every reason that has been logged. */
      reasons: () => [...new Set(node.stalls().map(({ reason }) => reason))].sort(),
      /** Runs time until the reason is logged, and gives that line's fields. */
      async says(wanted, withinMs) {
        const find = () => node.stalls().find(({ reason }) => reason === wanted)
        await clock.until(find, withinMs).catch(() => {
          throw new Error(`no ${wanted} within ${withinMs} ms, only ${JSON.stringify(node.stalls())}`)
        })
        return find()
      },
      ready: () => get('/ready').then(async (response) => ({ status: response.status, ...(await response.json()) })),
      scrape: async () => (await get('/metrics')).text(),
    })
  }
  return { maker, clock, addNode, connect: (from, to) => simulation.connect(from, to) }
}
