import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { inspect } from 'node:util'
import type { Block } from '../../src/primitives/block.ts'
import type { Header } from '../../src/primitives/header.ts'
import { RpcError } from '../../src/rpc/errors.ts'
import { expectDefined, KeelsonError } from '../../src/runtime/errors.ts'
import { ChainMaker, type LogLine, recordingLog, type SimulatedNode, Simulation } from '../../src/testing/index.ts'

export const SECTION_BLOCKS = 8

/** A whole node with a real database, on a simulated network that reaches nothing else. */
export interface Stage {
  readonly maker: ChainMaker
  readonly simulation: Simulation
  readonly node: SimulatedNode
  /** The node's head, and a child of it that the node has not seen. */
  readonly head: Header
  readonly next: Block
  /** Lets the node finish. It contains its own faults and logs them, so this throws if it has logged one. */
  settle(): Promise<void>
  close(): Promise<void>
}

const isFault = ({ level, fields: { error } }: LogLine): boolean =>
  level === 'error' || (error instanceof Error && !(error instanceof KeelsonError || error instanceof RpcError))

export async function openStage(engine: 'clique' | 'beacon'): Promise<Stage> {
  const maker = new ChainMaker({ engine, config: { forkBlocks: { accountKey: 0 } } })
  const blocks = maker.extend(SECTION_BLOCKS + 3, { transactions: 3 })
  const next = expectDefined(blocks.pop(), 'the last block')
  const simulation = new Simulation({ genesis: maker.genesis, latencyMs: [0, 0] })
  const datadir = mkdtempSync(join(tmpdir(), 'keelson-fuzz-'))
  const lines: LogLine[] = []
  const serving = { 'serve.nodedata': true, 'light.serve': 100, 'light.sectionsize': SECTION_BLOCKS }
  const settings = { ...serving, syncmode: 'full', 'rpc.gascap': 1_000_000 }
  const node = await simulation.addNode({ datadir, threads: false, log: recordingLog(lines), settings })
  await node.importBlocks(blocks)
  await simulation.clock.advance(5000)
  return {
    maker,
    simulation,
    node,
    head: node.chain.head(),
    next,
    async settle() {
      await simulation.clock.advance(5)
      const fault = lines.splice(0).find(isFault)
      if (fault) throw new Error(`${fault.message}: ${inspect(fault.fields.error)}`)
    },
    async close() {
      await simulation.clock.settle(simulation.stop())
      rmSync(datadir, { recursive: true })
    },
  }
}
