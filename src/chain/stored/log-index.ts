import { BLOOM_BITS, bloomBitsOf, hasBloomBit } from '../../primitives/bloom.ts'
import { type Bytes, EMPTY_BYTES } from '../../primitives/bytes.ts'
import { BLANK_HEADER, BLOOM_BYTES } from '../../primitives/header.ts'
import type { Database, Table } from '../../store/database.ts'
import { deleteRange, encodeNumber } from '../../store/keys.ts'
import type { LogTerms } from '../types.ts'

/** Blocks in a section. The blocks after the last whole section are matched one header at a time. */
export const SECTION_BLOCKS = 1024

type BloomAt = (number: number) => Bytes
/** For each group, for each term, its bloom bits. */
type Query = number[][][]

const vectorKey = (section: number, bit: number): Bytes => encodeNumber(section, Buffer.of(bit >> 8, bit & 0xff))

const queryOf = (terms: LogTerms): Query =>
  terms.filter((group) => group.length > 0).map((group) => group.map(bloomBitsOf))

/** For each bloom bit, the section's blocks that have it. Undefined if none does. */
export function rotateBlooms(section: number, sectionBlocks: number, bloomAt: BloomAt): (Bytes | undefined)[] {
  const vectors = new Array<Bytes | undefined>(BLOOM_BITS)
  for (let offset = 0; offset < sectionBlocks; offset++) {
    const bloom = bloomAt(section * sectionBlocks + offset)
    if (bloom.equals(BLANK_HEADER.logsBloom)) continue
    for (let bit = 0; bit < BLOOM_BITS; bit++) {
      if (bloom[BLOOM_BYTES - 1 - (bit >> 3)] === 0) bit += 7
      else if (hasBloomBit(bloom, bit)) {
        const vector = vectors[bit] ?? Buffer.alloc(sectionBlocks / 8)
        vectors[bit] = vector
        vector[offset >> 3] = (vector[offset >> 3] as number) | (0x80 >> (offset & 7))
      }
    }
  }
  return vectors
}

/**
 * Header blooms, turned on their side: for each section and each bloom bit, one vector with a bit for each block. A
 * search then reads three short vectors a term instead of a thousand headers. It needs no receipts to build.
 */
export class LogIndex {
  private readonly vectors: Table

  constructor(database: Database) {
    this.vectors = database.table('bloomBits')
  }

  /** Called for each block that becomes canonical. */
  add(number: number, bloomAt: BloomAt): void {
    if ((number + 1) % SECTION_BLOCKS !== 0) return
    const section = Math.floor(number / SECTION_BLOCKS)
    for (const [bit, vector] of rotateBlooms(section, SECTION_BLOCKS, bloomAt).entries())
      if (vector) this.vectors.put(vectorKey(section, bit), vector)
  }

  /** Whether the section that ends with this block, if one does, is stored as its headers say. */
  holds(number: number, bloomAt: BloomAt): boolean {
    if ((number + 1) % SECTION_BLOCKS !== 0) return true
    const section = Math.floor(number / SECTION_BLOCKS)
    return Array.from(rotateBlooms(section, SECTION_BLOCKS, bloomAt)).every((vector = EMPTY_BYTES, bit) =>
      vector.equals(this.vectors.get(vectorKey(section, bit)) ?? EMPTY_BYTES),
    )
  }

  /** Called for each block that stops being canonical. */
  remove(number: number): void {
    if ((number + 1) % SECTION_BLOCKS !== 0) return
    deleteRange(this.vectors, { start: encodeNumber(Math.floor(number / SECTION_BLOCKS)) })
  }

  /** @param indexed the last block of the chain that the index follows */
  *search(first: number, end: number, indexed: number, terms: LogTerms, bloomAt: BloomAt): Iterable<number> {
    const query = queryOf(terms)
    for (let number = Math.max(first, 0); number <= end; ) {
      const section = Math.floor(number / SECTION_BLOCKS)
      const start = section * SECTION_BLOCKS
      const whole = start + SECTION_BLOCKS - 1 <= indexed
      const matches = whole ? this.matchSection(section, query) : undefined
      const stop = Math.min(end, start + SECTION_BLOCKS - 1)
      for (; number <= stop && matches !== 0n; number++) {
        const position = BigInt(SECTION_BLOCKS - 1 - (number - start))
        if (matches === undefined ? matchesBloom(bloomAt(number), query) : (matches >> position) & 1n) yield number
      }
      number = stop + 1
    }
  }

  /** One bit for each block, the first block's being the highest. */
  private matchSection(section: number, query: Query): bigint {
    const everyBlock = (1n << BigInt(SECTION_BLOCKS)) - 1n
    const vector = (bit: number): bigint =>
      BigInt(`0x0${this.vectors.get(vectorKey(section, bit))?.toString('hex') ?? ''}`)
    const matchTerm = (bits: number[]): bigint =>
      bits.reduce((blocks, bit) => blocks && blocks & vector(bit), everyBlock)
    const matchGroup = (group: number[][]): bigint => group.reduce((blocks, bits) => blocks | matchTerm(bits), 0n)
    return query.reduce((blocks, group) => blocks && blocks & matchGroup(group), everyBlock)
  }
}

export function bloomMatcher(terms: LogTerms): (bloom: Bytes) => boolean {
  const query = queryOf(terms)
  return (bloom) => matchesBloom(bloom, query)
}

function matchesBloom(bloom: Bytes, query: Query): boolean {
  return query.every((group) => group.some((bits) => bits.every((bit) => hasBloomBit(bloom, bit))))
}
