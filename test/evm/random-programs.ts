import { OPCODES, opcodeAt } from '../../src/evm/opcodes.ts'
import { pick, randomInt } from '../../src/runtime/random.ts'
import { addressOf, assemble, op } from '../support/evm.ts'

export const CONTRACTS = [0xa0a0, 0xb0b0, 0xc0c0].map(addressOf)
const TARGETS = [...CONTRACTS, ...CONTRACTS, ...[2, 4, 0xdead].map(addressOf)]

const ENDINGS = ['STOP', 'RETURN', 'RETURN', 'RETURN', 'REVERT', 'SELFDESTRUCT']
/** Made by the statements below, or left out because it needs a chain. */
const SPECIAL = /^(STOP|RETURN|REVERT|SELFDESTRUCT|INVALID|JUMPI?|BLOCKHASH|PUSH[1-9].*)$/
/** These mostly fail unless their operands are small. */
const TAKES_RANGES = /COPY|^M(LOAD|STORE)|KECCAK|LOG|RETURN$|REVERT|^[ST](LOAD|STORE)/
const STATEFUL = /CALL$|CALLCODE|CREATE|^[ST](LOAD|STORE)|^EXT|BALANCE/

/** Code that mostly runs to its end, calls other such code, and leaves its results in memory and storage. */
export function randomProgram(random, rules, statements = 25) {
  const small = () => pick(random, [0, 0, 1, 2, 32, randomInt(random, 200)])
  const any = () => (random.float() < 0.4 ? small() : random.bytes(1 + randomInt(random, 32)))
  const opcodes = [...OPCODES.keys()].flatMap((code) => opcodeAt(rules, code) ?? [])
  const plain = opcodes.filter(({ name }) => !SPECIAL.test(name))
  const stateful = plain.filter(({ name }) => STATEFUL.test(name))

  function operands({ name, pops }) {
    const list = Array.from({ length: pops }, TAKES_RANGES.test(name) && random.float() < 0.99 ? small : any)
    if (/CALL$|CALLCODE/.test(name)) {
      return [pick(random, [0, 3000, 30_000, 90_000]), pick(random, TARGETS), ...list.slice(2).map(small)]
    }
    if (name === 'RETURNDATACOPY' && random.float() < 0.8) return [small(), 0, 'RETURNDATASIZE']
    return /^EXT|^BALANCE|SELFDESTRUCT/.test(name) ? [pick(random, TARGETS), ...list.slice(1)] : list
  }

  function creation({ name, pops }) {
    const initcode = pick(random, [
      [op('SSTORE', 1, 1), op('RETURN', 0, small())],
      op('SELFDESTRUCT', 'CALLER'),
      'INVALID',
    ])
    const code = assemble(initcode)
    return [op('MSTORE', 0, code), op(name, ...[small(), 32 - code.length, code.length, small()].slice(0, pops))]
  }

  function statement() {
    const opcode = pick(random, random.float() < 0.35 ? stateful : plain)
    const code = opcode.name.startsWith('CREATE') ? creation(opcode) : op(opcode.name, ...operands(opcode))
    if (opcode.pushes === 0) return code
    return [code, small(), random.float() < 0.2 ? 'SSTORE' : 'MSTORE', Array(opcode.pushes - 1).fill('POP')]
  }

  /** Skips a statement on a condition. The destination is now and then one byte out. */
  function branch() {
    const skipped = assemble(statement())
    const distance = skipped.length + 3 + (random.float() < 0.03 ? 1 : 0)
    return [small(), distance, 'PC', 'ADD', 'JUMPI', skipped.toString('hex'), 'JUMPDEST']
  }

  const body = Array.from({ length: statements }, () => (random.float() < 0.15 ? branch() : statement()))
  const wanted = pick(random, ENDINGS)
  const ending = opcodes.find(({ name }) => name === wanted)
  return assemble(body, ending ? op(ending.name, ...operands(ending)) : random.bytes(8).toString('hex'))
}
