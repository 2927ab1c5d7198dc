// The EVM's inner loop. src/evm/machine.ts is its only caller.
export {
  charge,
  closeFrame,
  expand,
  gasLeft,
  keepAnswer,
  MEMORY_OFFSET,
  memorySize,
  nextOpcode,
  openFrame,
  programCounter,
  resumeFrame,
  TOP_OFFSET,
  takeGas,
} from './frame'
export { run, step } from './interpreter'
export { setExponentByteGas } from './metered'
export { defineOpcode } from './opcodes'
export { createProgram, programBytes } from './program'

/** Memory from here on is the host's to lay out. */
export function heapStart(): usize {
  return (__heap_base + 63) & ~63
}
