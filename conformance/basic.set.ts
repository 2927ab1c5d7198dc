// The oldest vectors, where each file has a format of its own.

import { createDecipheriv } from 'node:crypto'
import { MIN_DIFFICULTY } from '../src/consensus/ethash/difficulty.ts'
import { eciesDecrypt } from '../src/p2p/rlpx/ecies.ts'
import { decodeBlock } from '../src/primitives/block.ts'
import { EMPTY_BYTES, fromHex } from '../src/primitives/bytes.ts'
import type { ChainConfig } from '../src/primitives/chain-config.ts'
import { presetInfo } from '../src/primitives/presets.ts'
import { readList } from '../src/primitives/rlp-decode.ts'
import { addressOf, publicKeyOf } from '../src/primitives/secp256k1.ts'
import { BLANK_TRANSACTION } from '../src/primitives/transaction.ts'
import { createTransaction, decodeTransaction, recoverSender } from '../src/primitives/transaction-codec.ts'
import { expectDefined } from '../src/runtime/errors.ts'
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

/** `key` is a private key for ECIES. An AES vector starts from a zero counter. */
function checkCipher(vector: Record<'decryption_type' | 'key' | 'cipher' | 'payload', string>): void {
  const [key, cipher] = [fromHex(vector.key), fromHex(vector.cipher)]
  const plaintext =
    vector.decryption_type === 'aes_ctr'
      ? createDecipheriv('aes-256-ctr', key, Buffer.alloc(16)).update(cipher)
      : eciesDecrypt(key, cipher, EMPTY_BYTES)
  expectSame('the plaintext', plaintext, vector.payload)
}

type Reader = (path: string, file: never) => Case[]

function eachVector<Vector>(check: (vector: Vector) => void): Reader {
  return (path, file: Record<string, Vector>) =>
    Object.entries(file).map(([name, vector]) => ({ name: `${path}:${name}`, run: () => check(vector) }))
}

function difficultiesOn(config: ChainConfig): Reader {
  return (path, file: Record<string, DifficultyVector>) => {
    const vectors = Object.entries(file)
    const possible = vectors.filter(([, { parentDifficulty }]) => BigInt(parentDifficulty) >= MIN_DIFFICULTY)
    const cases: Case[] = possible.map(([name, vector]) => ({
      name: `${path}:${name}`,
      run: () => checkDifficulty(config, vector),
    }))
    if (possible.length === vectors.length) return cases
    const name = `${path}, the ${vectors.length - possible.length} vectors with a parent below the minimum difficulty`
    return [...cases, { name, skip: 'no valid chain has such a block, and geth skips them too', run() {} }]
  }
}

const READERS: Record<string, Reader> = {
  difficulty: difficultiesOn(MAINNET),
  difficultyMainNetwork: difficultiesOn(MAINNET),
  difficultyCustomMainNetwork: difficultiesOn(MAINNET),
  difficultyCustomHomestead: difficultiesOn({ ...MAINNET, forkBlocks: { homestead: 0 } }),
  difficultyRopsten: difficultiesOn(ROPSTEN),
  hexencodetest: eachVector(checkPath),
  keyaddrtest: eachVector<Record<'key' | 'addr', string>>(({ key, addr }) =>
    expectSame('the address', addressOfKey(key), addr),
  ),
  txtest: eachVector(checkTransaction),
  crypto: eachVector(checkCipher),
  genesishashestest: (name, file) => [{ name, run: () => checkGenesis(file) }],
  blockgenesistest: (name) => [
    { name, skip: 'its headers are in a format from before Frontier, and geth skips it too', run() {} },
  ],
}

function casesOf(path: string, file: never): Case[] {
  return expectDefined(READERS[path.replace(/^.*\/|\.json$/g, '')], `a reader for ${path}`)(path, file)
}

export default {
  name: 'unit/basic',
  cases: () => Object.entries(readUnitFiles<never>('BasicTests')).flatMap(([path, file]) => casesOf(path, file)),
} satisfies ConformanceSet
