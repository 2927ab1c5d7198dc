import solc from 'solc'
import { type Bytes, fromHex } from '../src/primitives/bytes.ts'

export interface Compiled {
  readonly creation: Bytes
  readonly runtime: Bytes
}

interface CompilerOutput<Name extends string> {
  readonly contracts?: {
    all: Record<Name, { evm: Record<'bytecode' | 'deployedBytecode', { object: string }> }>
  }
  readonly errors?: readonly { formattedMessage: string }[]
}

export function compileSolidity<Name extends string>(content: string): (name: Name) => Compiled {
  const settings = {
    optimizer: { enabled: true },
    outputSelection: { all: { '*': ['evm.bytecode.object', 'evm.deployedBytecode.object'] } },
  }
  const input = { language: 'Solidity', sources: { all: { content } }, settings }
  const { contracts, errors = [] }: CompilerOutput<Name> = JSON.parse(solc.compile(JSON.stringify(input)))
  if (!contracts) throw new Error(errors.map((error) => error.formattedMessage).join('\n'))
  return (name) => {
    const { bytecode, deployedBytecode } = contracts.all[name].evm
    return { creation: fromHex(bytecode.object), runtime: fromHex(deployedBytecode.object) }
  }
}
