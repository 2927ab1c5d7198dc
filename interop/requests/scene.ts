// A chain on which every member of a request shows in its answer.
import { OPCODES } from '../../src/evm/opcodes.ts'
import { fromBigInt, fromHex, type Hex, toHex } from '../../src/primitives/bytes.ts'
import { ChainMaker, SCRIBE } from '../../src/testing/index.ts'

export const PROBE: Hex = `0x${'c0de'.repeat(10)}`
/** It has nothing, until an override gives it something. */
export const BYSTANDER: Hex = `0x${'ab'.repeat(20)}`

/** A word is the name of an instruction, or hex digits to push. */
function assemble(source: string): Buffer {
  const opcodes = new Map([...OPCODES].map(([opcode, { name }]) => [name as string, opcode]))
  const words = source.split(' ').map((word) => {
    if (!word.startsWith('0x')) return Buffer.of(opcodes.get(word) as number)
    return Buffer.concat([Buffer.of(0x5f + fromHex(word).length), fromHex(word)])
  })
  return Buffer.concat(words)
}

/** Counts its calls in slot 0, logs the count and its input, and returns all that it can see. */
function probeCode(authority: Hex): Buffer {
  const seen = [
    ...'CALLER CALLVALUE CALLDATASIZE GAS GASPRICE SELFBALANCE'.split(' '),
    ...'NUMBER TIMESTAMP COINBASE DIFFICULTY GASLIMIT BASEFEE BLOBBASEFEE'.split(' '),
    ...['0x00 CALLDATALOAD', '0x00 BLOBHASH', '0x00 SLOAD', '0x01 SLOAD', 'CALLER BALANCE'],
    ...[`${authority} EXTCODEHASH`, `${BYSTANDER} BALANCE`, `${BYSTANDER} EXTCODEHASH`],
    `0x00 0x00 0x00 0x00 ${BYSTANDER} 0xffff STATICCALL RETURNDATASIZE ADD`,
  ]
  const offset = (index: number): Hex => toHex(fromBigInt(BigInt(32 * index), 2))
  const stores = seen.map((read, index) => `${read} ${offset(index)} MSTORE`).join(' ')
  const count = '0x00 CALLDATALOAD 0x00 SLOAD 0x01 ADD DUP1 0x00 SSTORE 0x00 0x00 LOG2'
  return assemble(`${stores} ${count} ${offset(seen.length)} 0x00 RETURN`)
}

export const word = (value: number): Hex => toHex(fromBigInt(BigInt(value), 32))

/** Four blocks that call the probe three times each, but for the second, which is empty. */
export function makeScene() {
  // The first account earns the fees, and geth suggests no tip by what it pays.
  const [, signer, authority] = new ChainMaker({ engine: 'beacon' }).accounts
  const storage = [{ slot: fromHex(word(1)), value: fromHex(word(0x51)) }]
  const probe = { ...SCRIBE, address: fromHex(PROBE), code: probeCode(toHex(authority.address)), storage }
  const maker = new ChainMaker({ engine: 'beacon', alloc: [probe] })
  const blocks = maker.extend(4, {
    fill(block, index) {
      if (index === 1) return
      for (const input of [1, 2, 3]) block.send({ to: probe.address, data: fromHex(word(input)), value: 1n }, signer)
    },
  })
  return { maker, blocks, signer, authority }
}

export type Scene = ReturnType<typeof makeScene>
