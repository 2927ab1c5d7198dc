// The nodes that the import benchmarks compare, as whole processes.
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import type { Lab, NodeSpec } from '../interop/support/lab.ts'
import { findPeer, type GethVersion } from '../interop/support/peers.ts'
import type { Program } from '../interop/support/process.ts'
import type { RunningNode } from '../interop/support/running-node.ts'
import { readBlockFile } from '../src/chain/files/read.ts'
import { decodeBlockHeader } from '../src/primitives/block.ts'
import type { Bytes } from '../src/primitives/bytes.ts'
import { KiB, MiB } from '../src/runtime/units.ts'
import { median, type Report, seconds } from './benchmark.ts'

export interface Client {
  readonly name: string
  /** Flags of `import` that leave out whatever is not importing. */
  readonly timingFlags: readonly string[]
  /** Commands that import a file and leave everything on disk, compacted. */
  settledImport(file: string): string[][]
  run(datadir: string, ...args: string[]): Program
  start(spec: NodeSpec): Promise<RunningNode>
}

export interface ImportRun {
  readonly mgasPerSecond: number
  readonly peakBytes: number
}

const CACHE = ['--cache', '512']
const MEMORY_POLL_MS = 50

function geth(lab: Lab, version: GethVersion): Client {
  // Before 1.10, flags that are not a command's own must come ahead of it.
  const isOld = version === '1.9.7'
  return {
    name: `geth ${version}`,
    timingFlags: isOld ? [] : ['--nocompaction'],
    settledImport: (file) => [['import', '--cache.gc', '0', file]],
    run: (datadir, ...args) =>
      lab.geth(version, ['--datadir', datadir, ...(isOld ? ['--nousb', '--nocompaction'] : []), ...args]),
    start: (spec) => lab.startGeth(version, { ...spec, flags: ['--cache', '1024', ...(spec.flags ?? [])] }),
  }
}

function keelson(lab: Lab, name: string, main?: string): Client {
  return {
    name,
    timingFlags: CACHE,
    settledImport: (file) => [
      ['import', file],
      ['db', 'compact'],
    ],
    run: (datadir, ...args) => lab.keelson(['--datadir', datadir, ...args], main),
    start: (spec) =>
      lab.startKeelson({ ...spec, flags: [...CACHE, '--authrpc.port', '0', ...(spec.flags ?? [])] }, main),
  }
}

/** The built checkout that `KEELSON_RELEASE` names, if it names one. */
export function release(lab: Lab, report: Report): Client[] {
  const folder = process.env.KEELSON_RELEASE
  if (folder) return [keelson(lab, 'the release', resolve(folder, 'dist/cli/main.js'))]
  report.note('KEELSON_RELEASE names no released build to compare with')
  return []
}

/** Keelson, and then those of the geth versions that are there. geth has twice the cache: its default. */
export function clients(lab: Lab, report: Report, versions: readonly GethVersion[]): [Client, ...Client[]] {
  const present = versions.filter((version) => findPeer(`geth-v${version}`))
  for (const version of versions)
    if (!present.includes(version)) report.note(`geth-v${version} is not in KEELSON_PEERS`)
  return [keelson(lab, 'Keelson'), ...present.map((version) => geth(lab, version))]
}

/** All but the genesis. */
export async function blocksIn(file: string): Promise<Bytes[]> {
  const blocks: Bytes[] = []
  for await (const { raw } of readBlockFile(file)) if (decodeBlockHeader(raw).number > 0) blocks.push(raw)
  return blocks
}

/** The most memory of its own, apart from mapped files, that a process has while `work` runs. 0 except on Linux. */
export async function peakOwnBytes(
  program: { readonly pid?: number | undefined },
  work: () => Promise<unknown>,
  onReading?: (bytes: number) => void,
): Promise<number> {
  let peak = 0
  const timer = setInterval(() => {
    try {
      const [, kibibytes = 0] = /RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${program.pid}/status`, 'utf8')) ?? []
      peak = Math.max(peak, Number(kibibytes) * KiB)
      onReading?.(peak)
    } catch {
      // It has ended.
    }
  }, MEMORY_POLL_MS)
  await work().finally(() => clearInterval(timer))
  return peak
}

/** Or the first commit would wait for the disk to take the whole of a directory that was just copied. */
export function settleDisk(): void {
  if (process.platform !== 'win32') execFileSync('sync')
}

export async function timeImport(client: Client, datadir: string, file: string): Promise<ImportRun> {
  const blocks = await blocksIn(file)
  settleDisk()
  let peakBytes = 0
  const elapsed = await seconds(async () => {
    const program = client.run(datadir, 'import', ...client.timingFlags, file)
    peakBytes = await peakOwnBytes(program, () => program.succeeded())
  })
  // geth ends well even when it has refused a block.
  const last = blocks.at(-1) as Bytes
  const [copy, number] = [join(datadir, 'last.rlp'), String(decodeBlockHeader(last).number)]
  await client.run(datadir, 'export', copy, number, number).succeeded()
  if (!readFileSync(copy).equals(last)) throw new Error(`${client.name} fell short`)
  const gas = blocks.reduce((sum, raw) => sum + Number(decodeBlockHeader(raw).gasUsed), 0)
  return { mgasPerSecond: gas / 1e6 / elapsed, peakBytes }
}

/** The runs of each client, who take turns so that a change in the machine's speed falls on all alike. */
export async function inTurns<Run>(
  all: readonly Client[],
  report: Report,
  measure: (client: Client) => Promise<Run>,
): Promise<Map<string, Run[]>> {
  const runs = new Map<string, Run[]>(all.map(({ name }) => [name, []]))
  for (let turn = 0; turn < report.runs; turn++)
    for (const client of all) runs.get(client.name)?.push(await measure(client))
  return runs
}

/** Gives Keelson's rate. */
export function reportImports(report: Report, runs: ReadonlyMap<string, readonly ImportRun[]>, prefix = ''): number {
  const rateOf = (name: string): number => median(runs.get(name)?.map((run) => run.mgasPerSecond) ?? [])
  for (const [name, own] of runs) {
    report.figure(prefix + name, rateOf(name), 'Mgas/s')
    report.figure(`${prefix}${name}, peak memory`, Math.max(...own.map((run) => run.peakBytes)) / MiB, 'MiB')
    if (name !== 'Keelson') report.figure(`${prefix}Keelson against ${name}`, rateOf('Keelson') / rateOf(name), 'times')
  }
  return rateOf('Keelson')
}
