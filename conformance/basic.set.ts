// The oldest vectors, where each file has a format of its own.

import { decodeBlock } from '../src/primitives/block.ts'
import { fromHex } from '../src/primitives/bytes.ts'
import type { ChainConfig } from '../src/primitives/chain-config.ts'
import { presetInfo } from '../src/primitives/presets.ts'
import { readList } from '../src/primitives/rlp-decode.ts'
import { addressOf, publicKeyOf } from '../src/primitives/secp256k1.ts'
import { BLANK_TRANSACTION } from '../src/primitives/transaction.ts'
import { createTransaction, decodeTransaction, recoverSender } from '../src/primitives/transaction-codec.ts'
import { encodeNode } from '../src/trie/node.ts'
import type { Case, ConformanceSet } from './set.ts'
import { checkDifficulty, type DifficultyVector } from './support/difficulty.ts'
import { readUnitFiles } from './support/files.ts'
import { expectSame } from './support/fixtures.ts'

const MAINNET = presetInfo('mainnet').config
const ROPSTEN: ChainConfig = {
  ...MAINNET,
  forkBlocks: { homestead: 0, byzantium: 1_700_000, constantinople: 4_230_000 },
}

const addressOfKey = (key: string) => addressOf(publicKeyOf(fromHex(key)))
const difficultyOn = (config: ChainConfig) => (vector: DifficultyVector) => checkDifficulty(config, vector)

function checkPath({ seq, term, out }: { seq: number[]; term: boolean; out: string }): void {
  const path = seq.map((nibble) => nibble.toString(16)).join('')
  const rest = Buffer.alloc(32)
  const node = encodeNode(term ? { kind: 'leaf', path, value: rest } : { kind: 'extension', path, child: rest })
  expectSame('the encoded path', readList(node).bytes(), out)
}

type TransactionVector = Record<'key' | 'to' | 'data' | 'unsigned' | 'signed', string> &
  Record<'nonce' | 'gasprice' | 'startgas' | 'value', number>

function checkTransaction(vector: TransactionVector): void {
  const fields = {
    ...BLANK_TRANSACTION,
    nonce: BigInt(vector.nonce),
    maxFeePerGas: BigInt(vector.gasprice),
    gasLimit: BigInt(vector.startgas),
    to: vector.to ? fromHex(vector.to) : undefined,
    value: BigInt(vector.value),
    data: fromHex(vector.data),
  }
  expectSame('the unsigned form', createTransaction(fields, { v: 0n, r: 0n, s: 0n }).raw, vector.unsigned)
  expectSame('the sender', recoverSender(decodeTransaction(fromHex(vector.signed))), addressOfKey(vector.key))
}

function checkGenesis(file: Record<'genesis_rlp_hex' | 'genesis_hash' | 'genesis_state_root', string>): void {
  const { header } = decodeBlock(fromHex(file.genesis_rlp_hex))
  expectSame('the hash', header.hash, file.genesis_hash)
  expectSame('the state root', header.stateRoot, file.genesis_state_root)
}

/** How to check each vector of a file, or why it cannot be. */
const FILES: Record<string, ((vector: never) => void) | string> = {
  difficulty: difficultyOn(MAINNET),
  difficultyMainNetwork: difficultyOn(MAINNET),
  difficultyCustomMainNetwork: difficultyOn(MAINNET),
  difficultyCustomHomestead: 'it applies the minimum difficulty after the bomb and not before, and geth skips it too',
  difficultyRopsten: difficultyOn(ROPSTEN),
  hexencodetest: checkPath,
  keyaddrtest: ({ key, addr }: { key: string; addr: string }) => expectSame('the address', addressOfKey(key), addr),
  txtest: checkTransaction,
  blockgenesistest: 'its headers are in a format from before Frontier, and geth skips it too',
  crypto: 'it holds no consensus rule, and geth skips it too',
}

function casesOf(path: string, file: object): Case[] {
  const title = path.replace(/^.*\/|\.json$/g, '')
  if (title === 'genesishashestest') return [{ name: path, run: () => checkGenesis(file as never) }]
  const check = FILES[title]
  if (check === undefined) throw new Error(`there is no check for ${path}`)
  if (typeof check === 'string') return [{ name: path, skip: check, run() {} }]
  return Object.entries(file).map(([name, vector]) => ({ name: `${path}:${name}`, run: () => check(vector as never) }))
}

export default {
  name: 'unit/basic',
  cases: () => Object.entries(readUnitFiles<object>('BasicTests')).flatMap(([path, file]) => casesOf(path, file)),
} satisfies ConformanceSet
