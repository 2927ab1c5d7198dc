import { type Hash, ZERO_HASH } from '../primitives/bytes.ts'
import type { HeaderFields } from '../primitives/header.ts'
import type { ChainReader } from './types.ts'

/** What BLOCKHASH gives in a block, on whichever branch it is. The EVM asks only for the 256 blocks before it. */
export function blockHashesFor(
  chain: Pick<ChainReader, 'header' | 'canonicalHash' | 'isCanonical'>,
  block: Pick<HeaderFields, 'number' | 'parentHash'>,
): (number: number) => Hash {
  const newestFirst: Hash[] = [block.parentHash]
  return (number) => {
    const depth = block.number - 1 - number
    while (depth >= newestFirst.length) {
      const oldest = { number: block.number - newestFirst.length, hash: newestFirst.at(-1) as Hash }
      if (chain.isCanonical(oldest)) return chain.canonicalHash(number) ?? ZERO_HASH
      newestFirst.push(chain.header(oldest.hash)?.parentHash ?? ZERO_HASH)
    }
    return newestFirst[depth] ?? ZERO_HASH
  }
}
