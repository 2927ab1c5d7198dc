import { deepStrictEqual } from 'node:assert'
import { type Bytes, EMPTY_BYTES, fromBigInt, fromKey, type Hash, keyOf } from '../../src/primitives/bytes.ts'
import { EMPTY_TRIE_ROOT, keccak256 } from '../../src/primitives/keccak.ts'
import { readList } from '../../src/primitives/rlp-decode.ts'
import { encoded, encodeRlp } from '../../src/primitives/rlp-encode.ts'
import { compressVector, decompressVector } from '../../src/protocols/les/bit-vectors.ts'
import { readLeaves } from '../../src/protocols/snap/verify.ts'
import { lookUp } from '../../src/trie/lookup.ts'
import { FIRST_KEY, LAST_KEY, nodesByHash, proveRange, verifyRange } from '../../src/trie/range-proof.ts'
import { updateTrie } from '../../src/trie/update.ts'
import { entrance, type Target } from '../target.ts'

/** Keys that are nearly alike give extensions and embedded nodes, which hashed keys seldom do. */
const LEAVES = [1n, 2n, 17n, 300n, 1n << 200n, 1n << 252n, 3n << 252n, 7n << 252n, 15n << 252n].map((key, index) => ({
  key: keyOf(fromBigInt(key, 32)),
  value: Buffer.alloc(index < 4 ? 1 : 40, index + 1),
}))

function readClaim(input: Bytes) {
  const fields = readList(input)
  const origin = keyOf(fields.hash())
  return { origin, leaves: readLeaves('storage', fields.raw()), proof: fields.listOf((nodes) => nodes.raw()) }
}

/** Under the true root, no mutation may prove anything false. */
function checkTruth(root: Hash, input: Bytes): void {
  const { origin, leaves, proof } = readClaim(input)
  const { hasMore } = verifyRange(root, origin, leaves, proof)
  const last = leaves.at(-1)?.key ?? LAST_KEY
  deepStrictEqual(
    leaves,
    LEAVES.filter(({ key }) => key >= origin && key <= last),
  )
  deepStrictEqual(
    hasMore,
    LEAVES.some(({ key }) => key > last),
  )
  if (proof.length === 0) return
  deepStrictEqual(lookUp(nodesByHash(proof), root, origin).value, LEAVES.find(({ key }) => key === origin)?.value)
}

/** Under a root of the sender's choosing, the nodes themselves can be anything. */
function checkUnderOwnRoot(input: Bytes): void {
  const { origin, leaves, proof } = readClaim(input)
  const root = keccak256(proof[0] ?? EMPTY_BYTES)
  lookUp(nodesByHash(proof), root, origin)
  verifyRange(root, origin, leaves, proof)
}

export function proofs(): Target {
  const stored: Bytes[] = []
  const store = { get: () => undefined, put: (_: string, node: Bytes) => void stored.push(node), delete() {} }
  const root = updateTrie(store, EMPTY_TRIE_ROOT, LEAVES)
  const claims = [LEAVES.slice(0, 3), LEAVES.slice(2, 7), LEAVES.slice(6), []].map((leaves) => {
    const origin = leaves[0]?.key ?? LAST_KEY
    const proof = proveRange(nodesByHash(stored), root, origin, leaves.at(-1)?.key)
    return encodeRlp([fromKey(origin), leaves.map(({ key, value }) => [fromKey(key), value]), proof.map(encoded)])
  })
  const whole = encodeRlp([fromKey(FIRST_KEY), LEAVES.map(({ key, value }) => [fromKey(key), value]), []])
  const vector = compressVector(Buffer.alloc(512).fill(9, 100, 103))
  return {
    format: 'rlp',
    refusals: ['MALFORMED', 'BAD_RANGE_PROOF', 'MISSING_TRIE_NODE'],
    entrances: [
      ...[...claims, whole].map((claim) => entrance('a range', claim, (input) => checkTruth(root, input))),
      ...claims.map((claim) => entrance('a range under its own root', claim, checkUnderOwnRoot)),
      entrance('a bloom vector', vector, (input) => deepStrictEqual(decompressVector(input, 512).length, 512)),
    ],
  }
}
