import { readdirSync } from 'node:fs'
import { setTimeout as pause } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { Lab } from '../interop/support/lab.ts'
import { toHex } from '../src/primitives/bytes.ts'
import { MiB, SECOND_MS } from '../src/runtime/units.ts'
import { type Benchmark, type Report, seconds } from './benchmark.ts'
import { peakOwnBytes } from './clients.ts'
import { TINY } from './overload/chain.ts'
import type { CrowdOrder } from './overload/crowd.ts'
import { callText, LOADS } from './overload/loads.ts'
import { type Duty, post, type Subject, startFollower, startSigner } from './overload/subjects.ts'

const CLIENTS = 200
const SIGNER_SECONDS = 10
const FOLLOWER_SECONDS = 4
const WARM_UP_SECONDS = 2
const MAX_BYTES = 1e9
/** The node is ended here, to spare the machine. */
const FATAL_BYTES = 4e9
const MAX_TINY_CALL_MS = 1500
const TINY_CALL_PAUSE_MS = 250
/** A little longer than further query threads stay. */
const SETTLE_MS = 30 * SECOND_MS
const CROWD = fileURLToPath(new URL('overload/crowd.js', import.meta.url))
const TINY_CALL = callText('eth_call', { to: toHex(TINY.address) }, 'latest')

type Note = (label: string, duty: Duty) => void

const countIn = ({ node }: Subject, folder: 'task' | 'fd'): number =>
  readdirSync(`/proc/${node.program.pid}/${folder}`).length

/** A call that fails counts as endless. */
async function slowestTinyCall({ endpoints }: Subject, work: Promise<unknown>): Promise<Duty> {
  let isWorking = true
  let value = 0
  const stop = (): boolean => (isWorking = false)
  work.then(stop, stop)
  while (isWorking) {
    const elapsed = await seconds(() => post(endpoints.http, TINY_CALL)).catch(() => Number.POSITIVE_INFINITY)
    value = Math.max(value, elapsed * SECOND_MS)
    await pause(TINY_CALL_PAUSE_MS)
  }
  return { name: 'slowest tiny call', value, unit: 'ms', isMet: value <= MAX_TINY_CALL_MS }
}

async function underLoad(lab: Lab, subject: Subject, load: string, durationSeconds: number): Promise<Duty[]> {
  const { program } = subject.node
  // It outlasts the measuring, which starts at a whole second.
  const durationMs = (durationSeconds + 1) * SECOND_MS
  const order: CrowdOrder = { load, clients: CLIENTS, durationMs, endpoints: subject.endpoints }
  const crowd = lab.run('clients', process.execPath, [CROWD, JSON.stringify(order)])
  const duties: Duty[] = []
  let readBytes = 0
  const measure = async (): Promise<void> => {
    const driving = subject.drive(durationSeconds)
    duties.push(...(await Promise.all([driving, slowestTinyCall(subject, driving)])))
    readBytes = Number(await crowd.succeeded())
  }
  const peak = await peakOwnBytes(program, measure, (bytes) => {
    if (bytes > FATAL_BYTES) void program.stop('SIGKILL')
  }).catch((error) => {
    throw program.exitCode === null
      ? new Error(`${load}: the node passed ${FATAL_BYTES / 1e9} GB, and was ended`)
      : error
  })
  return [
    ...duties,
    { name: 'peak memory', value: peak / MiB, unit: 'MiB', isMet: peak < MAX_BYTES },
    { name: 'served', value: ((readBytes / MiB) * SECOND_MS) / durationMs, unit: 'MiB/s', isMet: true },
  ]
}

/** Gives what checks, later, that the node has let go of its threads and descriptors. */
async function tryLoads(
  lab: Lab,
  name: string,
  subject: Subject,
  loads: string[],
  durationSeconds: number,
  note: Note,
) {
  await post(subject.endpoints.http, TINY_CALL)
  await subject.drive(WARM_UP_SECONDS)
  const before = { task: countIn(subject, 'task'), fd: countIn(subject, 'fd') }
  for (const load of loads) {
    for (const duty of await underLoad(lab, subject, load, durationSeconds)) note(`${name}, ${load}`, duty)
  }
  const deadlineMs = Date.now() + SETTLE_MS
  return async (): Promise<void> => {
    const added = (folder: 'task' | 'fd'): number => countIn(subject, folder) - before[folder]
    while (Date.now() < deadlineMs && (added('task') > 0 || added('fd') > 0)) await pause(SECOND_MS)
    note(name, { name: 'threads added', value: added('task'), unit: '', isMet: added('task') <= 0 })
    note(name, { name: 'descriptors added', value: added('fd'), unit: '', isMet: added('fd') <= 0 })
  }
}

async function measureAll(lab: Lab, report: Report): Promise<void> {
  const loads = Object.keys(LOADS).filter((load) => report.match?.test(load) ?? true)
  const missed: string[] = []
  const note: Note = (label, { name, value, unit, isMet }) => {
    report.figure(`${label}: ${name}`, value, unit)
    if (!isMet) missed.push(`${label}: ${name}`)
  }
  const signerSettles = await tryLoads(lab, 'signer', await startSigner(lab), loads, SIGNER_SECONDS, note)
  const follower = await startFollower(lab, WARM_UP_SECONDS + loads.length * FOLLOWER_SECONDS)
  const followerSettles = await tryLoads(lab, 'follower', follower, loads, FOLLOWER_SECONDS, note)
  await signerSettles()
  await followerSettles()
  if (missed.length > 0) throw new Error(`missed its targets: ${missed.join('; ')}`)
}

export default {
  description: `a signer and a consensus client's node, under each kind of load from ${CLIENTS} RPC clients`,
  async run(report) {
    if (process.platform !== 'linux') return report.note('skipped: it reads /proc')
    const lab = new Lab()
    try {
      await measureAll(lab, report)
    } finally {
      await lab.close()
    }
  },
} satisfies Benchmark
