// The entry point of every worker thread.

import { MessageChannel, parentPort } from 'node:worker_threads'
import { createEngine } from '../../consensus/create.ts'
import { systemClock } from '../../runtime/clock.ts'
import { assert } from '../../runtime/errors.ts'
import { importModule } from '../../runtime/import-module.ts'
import { builtFile } from '../../runtime/package-files.ts'
import { openLmdb } from '../../store/lmdb.ts'
import type { Commit } from '../import/importer.ts'
import type { WriterContext } from '../import/write-jobs.ts'
import type { Job, JobContext } from '../jobs.ts'
import { StoredChain } from '../reader.ts'
import { openChainStore } from '../stored/chain-store.ts'
import type { JobRequest, ThreadSetup } from './thread-messages.ts'
import { serveJobs, threadSetup } from './thread-serve.ts'
import { behindGate } from './write-gate.ts'

const { path, ethash, writes, gate, preloadsKzg } = threadSetup as ThreadSetup
const guarded = <T>(work: () => T): T => (gate ? behindGate(gate, work) : work())

if (gate) {
  const { port2: lifeline } = new MessageChannel()
  parentPort?.postMessage(lifeline, [lifeline])
}

// Opening a table is a write too.
const store = guarded(() => openChainStore(openLmdb(path, { readOnly: !gate })))
const chain = new StoredChain(store)
const engine = createEngine(chain.config, { ...ethash, clock: systemClock })
const commits: Commit[] = []

async function createContext(): Promise<JobContext | WriterContext> {
  if (!writes) return { chain, engine }
  if (preloadsKzg) (await import('../../primitives/kzg.ts')).kzg()
  const { createWriterContext } = await import('../import/writer-context.ts')
  return createWriterContext({ chain, engine }, writes, (commit) => commits.push(commit))
}

const context = await createContext()
type Jobs = Record<string, Job<unknown, unknown> | undefined>
/** A plugin's module may need compiling. Ours must never be compiled a second time. */
const load = (url: string): Promise<unknown> => (url.startsWith(builtFile('').href) ? import(url) : importModule(url))
/** As many as the program defines. */
const modules = new Map<string, Jobs>()

async function run({ module, name, input }: JobRequest): Promise<unknown> {
  if (!modules.has(module)) modules.set(module, (await load(module)) as Jobs)
  const job = modules.get(module)?.[name]
  assert(job, `${module} exports the job "${name}"`)
  chain.refresh()
  return guarded(() => job.run(input, context))
}

serveJobs(run, () => {
  // An idle thread must not hold a read view: it would stop the database from reusing pages.
  chain.refresh()
  return commits.splice(0)
})
