import { type Address, type Bytes, EMPTY_BYTES, type Hash, ZERO_ADDRESS, ZERO_HASH } from './bytes.ts'
import { EMPTY_TRIE_ROOT, EMPTY_UNCLES_HASH, keccak256 } from './keccak.ts'
import { readList } from './rlp-decode.ts'
import { encodeRlp, type RlpValue } from './rlp-encode.ts'

export const BLOOM_BYTES = 256

export interface HeaderFields {
  readonly parentHash: Hash
  readonly unclesHash: Hash
  readonly coinbase: Address
  readonly stateRoot: Hash
  readonly transactionsRoot: Hash
  readonly receiptsRoot: Hash
  readonly logsBloom: Bytes
  readonly difficulty: bigint
  readonly number: number
  readonly gasLimit: bigint
  readonly gasUsed: bigint
  readonly timestamp: bigint
  readonly extraData: Bytes
  /** After the merge, the beacon chain's `prevRandao`. */
  readonly mixHash: Hash
  /** 8 bytes. */
  readonly nonce: Bytes
  /** From London. */
  readonly baseFeePerGas?: bigint | undefined
  /** From Shanghai. */
  readonly withdrawalsRoot?: Hash | undefined
  /** From Cancun, as are the next two. */
  readonly blobGasUsed?: bigint | undefined
  readonly excessBlobGas?: bigint | undefined
  readonly parentBeaconBlockRoot?: Hash | undefined
  /** From Prague. */
  readonly requestsHash?: Hash | undefined
}

export interface Header extends HeaderFields {
  readonly hash: Hash
  readonly raw: Bytes
}

/** Names a block. */
export interface BlockId {
  readonly number: number
  readonly hash: Hash
}

/** Just the name, so that it can be kept or sent without the rest of a header. */
export function idOf({ number, hash }: BlockId): BlockId {
  return { number, hash }
}

/** A starting point to spread other fields over. */
export const BLANK_HEADER: HeaderFields = {
  parentHash: ZERO_HASH,
  unclesHash: EMPTY_UNCLES_HASH,
  coinbase: ZERO_ADDRESS,
  stateRoot: EMPTY_TRIE_ROOT,
  transactionsRoot: EMPTY_TRIE_ROOT,
  receiptsRoot: EMPTY_TRIE_ROOT,
  logsBloom: Buffer.alloc(BLOOM_BYTES),
  difficulty: 0n,
  number: 0,
  gasLimit: 0n,
  gasUsed: 0n,
  timestamp: 0n,
  extraData: EMPTY_BYTES,
  mixHash: ZERO_HASH,
  nonce: Buffer.alloc(8),
}

/** The header's RLP items in order. Seal hashes are variations on this list. */
export function headerItems(header: HeaderFields): RlpValue[] {
  const items = [
    header.parentHash,
    header.unclesHash,
    header.coinbase,
    header.stateRoot,
    header.transactionsRoot,
    header.receiptsRoot,
    header.logsBloom,
    header.difficulty,
    header.number,
    header.gasLimit,
    header.gasUsed,
    header.timestamp,
    header.extraData,
    header.mixHash,
    header.nonce,
    header.baseFeePerGas,
    header.withdrawalsRoot,
    header.blobGasUsed,
    header.excessBlobGas,
    header.parentBeaconBlockRoot,
    header.requestsHash,
  ]
  while (items.at(-1) === undefined) items.pop()
  return items.map((item) => item ?? EMPTY_BYTES)
}

export function createHeader(fields: HeaderFields): Header {
  return decodeHeader(encodeRlp(headerItems(fields)))
}

/** Accepts a header of any fork. Which of the later fields it must have is a consensus rule. */
export function decodeHeader(raw: Bytes): Header {
  const fields = readList(raw)
  const header: Header = {
    parentHash: fields.hash(),
    unclesHash: fields.hash(),
    coinbase: fields.address(),
    stateRoot: fields.hash(),
    transactionsRoot: fields.hash(),
    receiptsRoot: fields.hash(),
    logsBloom: fields.fixed(BLOOM_BYTES),
    difficulty: fields.uint(),
    number: fields.number(),
    gasLimit: fields.uint64(),
    gasUsed: fields.uint64(),
    timestamp: fields.uint64(),
    extraData: fields.bytes(),
    mixHash: fields.hash(),
    nonce: fields.fixed(8),
    baseFeePerGas: fields.hasMore ? fields.uint() : undefined,
    withdrawalsRoot: fields.hasMore ? fields.hash() : undefined,
    blobGasUsed: fields.hasMore ? fields.uint64() : undefined,
    excessBlobGas: fields.hasMore ? fields.uint64() : undefined,
    parentBeaconBlockRoot: fields.hasMore ? fields.hash() : undefined,
    requestsHash: fields.hasMore ? fields.hash() : undefined,
    hash: keccak256(raw),
    raw,
  }
  fields.end()
  return header
}

/** EIP-3675: blocks after the merge, and only those, have no difficulty. */
export function isProofOfStake(header: Pick<HeaderFields, 'difficulty'>): boolean {
  return header.difficulty === 0n
}
