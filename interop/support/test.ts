import { test } from 'vitest'
import { hasRecordedChain, type RecordedChain } from './chains.ts'
import { Lab } from './lab.ts'
import { findLodestar, findPeer, findTesterChain, type GethVersion } from './peers.ts'

export interface Needs {
  readonly geth?: readonly GethVersion[] | undefined
  readonly devp2p?: boolean | undefined
  readonly lodestar?: boolean | undefined
  readonly testerChain?: boolean | undefined
  readonly chain?: RecordedChain | undefined
}

/** A test with a lab of its own. If something that it needs is missing, it is skipped and names it. */
export function interopTest(name: string, needs: Needs, body: (lab: Lab) => Promise<void>): void {
  const { geth = [], devp2p, testerChain, chain } = needs
  const programs = [...geth.map((version) => `geth-v${version}` as const), ...(devp2p ? (['devp2p'] as const) : [])]
  const missing = programs.filter((program) => !findPeer(program)).map((program) => `${program} in KEELSON_PEERS`)
  if (needs.lodestar && !findLodestar()) missing.push('the lodestar program in KEELSON_LODESTAR')
  if (chain && !hasRecordedChain(chain)) missing.push(`chains/${chain} in KEELSON_DATA`)
  if (testerChain && !findTesterChain()) missing.push("the tester's testdata folder in KEELSON_TESTER_CHAIN")
  test(name, async ({ skip, onTestFinished }) => {
    if (missing.length > 0) {
      console.warn(`Skipped "${name}": it needs ${missing.join(' and ')}`)
      skip()
    }
    const lab = new Lab()
    onTestFinished(() => lab.close())
    await body(lab)
  })
}
