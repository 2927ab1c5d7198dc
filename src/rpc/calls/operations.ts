import { traceBlock, traceCall } from '../tracers/trace.ts'
import { createAccessList } from './access-list.ts'
import { call } from './call.ts'
import { estimateGas } from './estimate.ts'
import { type AccountQuery, readAccount } from './read.ts'
import { simulate } from './simulate.ts'
import type { CallSite } from './site.ts'

/** All the work that needs the EVM. Inputs and outputs are plain data, so that it can be done in any thread. */
export const OPERATIONS = {
  call,
  estimateGas,
  createAccessList,
  simulate,
  traceBlock,
  traceCall,
  readAccount: (site: CallSite, query: AccountQuery) => readAccount(site.state, query),
}

export type Operation = keyof typeof OPERATIONS
export type InputOf<Name extends Operation> = Parameters<(typeof OPERATIONS)[Name]>[1]
export type OutputOf<Name extends Operation> = ReturnType<(typeof OPERATIONS)[Name]>
