import { setImmediate as nextTurn } from 'node:timers/promises'
import { assert } from '../src/runtime/errors.ts'
import { ChainMaker } from '../src/testing/chain-maker.ts'
import { startTestNode, type TestNode } from '../src/testing/test-node.ts'
import { type Benchmark, median, percentile, type Report, seconds } from './benchmark.ts'
import { CpuSeconds, cpuSeconds, Echo, Emit, Spin, TakeCount, ToNode, ToPlugin } from './bus-plugin.ts'

/** A burst fits the bus's queue, so that no event is dropped. */
const BURST = 25_000
const BURSTS = 8
const ROUND_TRIPS = 3000
const LOAD_MS = 1500

async function eventsPerSecond(burst: () => Promise<void>): Promise<number> {
  const elapsed = await seconds(async () => {
    for (let i = 0; i < BURSTS; i++) await burst()
  })
  return (BURST * BURSTS) / elapsed
}

async function burstToPlugin({ bus }: TestNode): Promise<void> {
  for (let index = 0; index < BURST; index++) bus.emit(ToPlugin, { index })
  let arrived = 0
  for (let asks = 0; arrived < BURST; asks++) {
    assert(asks < 1000, 'every event arrives')
    arrived += await bus.request(TakeCount, undefined)
  }
}

async function burstToNode({ bus }: TestNode): Promise<void> {
  let arrived = 0
  const unsubscribe = bus.on(ToNode, () => arrived++)
  await bus.request(Emit, BURST)
  for (let turns = 0; arrived < BURST; turns++) {
    assert(turns < 1000, 'every event arrives')
    await nextTurn()
  }
  unsubscribe()
}

interface Rate {
  readonly wall: number
  readonly cpu: number
}

/** Completed calls a second, one at a time: by the clock, and by this process's CPU time. */
async function rateOf(call: () => Promise<unknown>): Promise<Rate> {
  const cpuBefore = cpuSeconds()
  let calls = 0
  for (const endMs = performance.now() + LOAD_MS; performance.now() < endMs; calls++) await call()
  return { wall: (1000 * calls) / LOAD_MS, cpu: calls / (cpuSeconds() - cpuBefore) }
}

async function besideBusyLoop(node: TestNode, report: Report, name: string, call: () => Promise<unknown>) {
  const [idle, busy]: [Rate[], Rate[]] = [[], []]
  for (let run = 0; run < report.runs; run++) {
    idle.push(await rateOf(call))
    node.bus.emit(Spin, LOAD_MS)
    busy.push(await rateOf(call))
    await node.bus.request(Echo, 0)
  }
  const typical = (rates: Rate[], by: keyof Rate): number => median(rates.map((rate) => rate[by]))
  report.figure(`${name}, plugin idle`, typical(idle, 'wall'), 'a second')
  report.figure(`${name}, plugin in a busy loop`, typical(busy, 'wall') / typical(idle, 'wall'), 'of that')
  report.figure("  by the node's CPU time", typical(busy, 'cpu') / typical(idle, 'cpu'), 'of that')
}

async function measure(node: TestNode, other: TestNode, report: Report): Promise<void> {
  // On a busy machine, only CPU time says what the bus costs.
  const cpuOfBoth = async (): Promise<number> => cpuSeconds() + (await node.bus.request(CpuSeconds, undefined))
  for (const [name, burst] of [
    ['Events from the node to an isolated plugin', burstToPlugin],
    ['Events from an isolated plugin to the node', burstToNode],
  ] as const) {
    const rates: number[] = []
    const cpuBefore = await cpuOfBoth()
    for (let run = 0; run < report.runs; run++) rates.push(await eventsPerSecond(() => burst(node)))
    report.figure(name, median(rates), 'a second')
    const cpu = (await cpuOfBoth()) - cpuBefore
    report.figure('  by CPU time, both processes added', (report.runs * BURSTS * BURST) / cpu, 'a second')
  }

  const tripsMs: number[] = []
  for (let i = 0; i < ROUND_TRIPS; i++) tripsMs.push(1000 * (await seconds(() => node.bus.request(Echo, i))))
  report.figure('Request round trip, median', median(tripsMs), 'ms')
  report.figure('Request round trip, 99th percentile', percentile(tripsMs, 99), 'ms')

  // A turn of the event loop for each call, as a transport would take.
  await besideBusyLoop(node, report, 'RPC calls', () => node.request({ method: 'admin_peers' }).then(() => nextTurn()))
  const [peer] = other.parts.eth.peers()
  assert(peer, 'the nodes are connected')
  await besideBusyLoop(node, report, 'Header requests from a peer', () => peer.getHeaders({ origin: 0, limit: 1 }))
}

const benchmark: Benchmark = {
  description: 'the event bus between processes, and the node beside a plugin in a busy loop',
  async run(report) {
    const { genesis } = new ChainMaker()
    const node = await startTestNode({ genesis, plugins: [new URL('./bus-plugin.js', import.meta.url)] })
    const other = await startTestNode({ genesis })
    try {
      other.parts.network.addStatic(node.enode)
      await measure(node, other, report)
    } finally {
      await Promise.all([node.stop(), other.stop()])
    }
  },
}

export default benchmark
