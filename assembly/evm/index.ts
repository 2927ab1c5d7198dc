// The EVM's inner loop. src/evm/machine.ts is its only caller.
export {
  addGas,
  charge,
  closeFrame,
  expand,
  gasLeft,
  memorySize,
  memoryStart,
  nextOpcode,
  openFrame,
  pop,
  popSize,
  programCounter,
  push,
  setProgram,
  setReturnDataSize,
  stackTop,
} from './frame'
export { run, step } from './interpreter'
export { setExponentByteGas } from './metered'
export { defineOpcode } from './opcodes'
export { createProgram, programBytes } from './program'

/** Memory from here on is the host's to lay out. */
export function heapStart(): usize {
  return (__heap_base + 63) & ~63
}
