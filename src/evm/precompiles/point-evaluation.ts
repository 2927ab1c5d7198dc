// EIP-4844. The proof is checked with mcl's pairing: the KZG library takes seconds to load a setup of which this needs
// one point, and that would stall the first block to call the precompile.
import { hash } from 'node:crypto'
import { type Bytes, fromBigInt, fromHex, isZero } from '../../primitives/bytes.ts'
import { bls12381 } from './bls12-381.ts'
import { type Group, pointSize } from './curve.ts'
import { FR_BYTES, type Mcl, type Pointer } from './mcl.ts'
import { lazy, type Precompile } from './precompile.ts'

/** The first byte of a blob's versioned hash. */
export const KZG_HASH_VERSION = 1

const INPUT_BYTES = 192
const FIELD_ELEMENTS_PER_BLOB = 4096n
const BLS_MODULUS = 0x73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000001n
const SUCCESS = Buffer.concat([fromBigInt(FIELD_ELEMENTS_PER_BLOB, 32), fromBigInt(BLS_MODULUS, 32)])

// Compressed: the two generators, and the secret of Ethereum's KZG ceremony times the second.
const G1_GENERATOR = '97f1d3a73197d7942695638c4fa9ac0fc3688c4f9774b905a14e3a3f171bac586c55e83ff97a1aeffb3af00adb22c6bb'
const G2_GENERATOR =
  '93e02b6052719f607dacd3a088274f65596bd0d09920b61ab5da61bbdc7f5049334cf11213945d57e5ac7d055d042b7e' +
  '024aa2b2f08f0a91260805272dc51051c6e47ad4fa403b02b4510b647ae3d1770bac0326a805bbefd48056c8c121bdb8'
const G2_SECRET =
  'b5bfd7dd8cdeb128843bc287230af38926187075cbfbefa81009a2ce615ac53d2914e5870cb452d2afaaab24f3499f72' +
  '185cbfee53492714734429b7b38608e23926c911cceceac9a36851477ba4c60b087041de621000edc98edada20c1def2'

const COMPRESSED_FLAG = 0x80
const INFINITY_FLAG = 0x40

/** False unless the bytes are the one encoding of a member of the group. */
function decompress(mcl: Mcl, group: Group, to: Pointer, bytes: Bytes): boolean {
  const flags = bytes.readUInt8(0)
  if (flags & INFINITY_FLAG) {
    mcl.c[`mclBn${group}_clear`](to)
    return flags === (COMPRESSED_FLAG | INFINITY_FLAG) && isZero(bytes.subarray(1))
  }
  if (!(flags & COMPRESSED_FLAG) || mcl.c[`mclBn${group}_deserialize`](to, mcl.put(bytes), bytes.length) === 0)
    return false
  return mcl.c[`mclBn${group}_isValidOrder`](to) === 1
}

const setup = lazy(() => {
  const { mcl } = bls12381()
  const generator = mcl.allocate(pointSize('G1'))
  const right = mcl.allocate(2 * pointSize('G2'))
  decompress(mcl, 'G1', generator, fromHex(G1_GENERATOR))
  decompress(mcl, 'G2', right, fromHex(G2_GENERATOR))
  decompress(mcl, 'G2', right + pointSize('G2'), fromHex(G2_SECRET))
  mcl.c.mclBnG2_neg(right, right)
  return { generator, right }
})

/** The polynomial is `y` at `z` if e(commitment - y G1 + z proof, -G2) e(proof, secret G2) is one. */
function isValidProof(z: Bytes, y: Bytes, commitment: Bytes, proof: Bytes): boolean {
  const curve = bls12381()
  const { mcl } = curve
  const { generator, right } = setup()
  return mcl.scoped(() => {
    const left = mcl.allocate(2 * pointSize('G1'))
    const proofPoint = left + pointSize('G1')
    const term = mcl.allocate(pointSize('G1'))
    const scalar = mcl.allocate(FR_BYTES)
    if (!decompress(mcl, 'G1', left, commitment) || !decompress(mcl, 'G1', proofPoint, proof)) return false
    if (mcl.c.mclBnFr_deserialize(scalar, mcl.put(y), y.length) === 0) return false
    mcl.c.mclBnG1_mul(term, generator, scalar)
    mcl.c.mclBnG1_sub(left, left, term)
    if (mcl.c.mclBnFr_deserialize(scalar, mcl.put(z), z.length) === 0) return false
    mcl.c.mclBnG1_mul(term, proofPoint, scalar)
    mcl.c.mclBnG1_add(left, left, term)
    return curve.pairsToOne(left, right, 2)
  })
}

/** Takes a versioned hash, z, y, a commitment and a proof. */
export const pointEvaluation: Precompile = {
  name: 'KZG_POINT_EVALUATION',
  gas: () => 50_000,
  run(input) {
    if (input.length !== INPUT_BYTES) return undefined
    const commitment = input.subarray(96, 144)
    const versionedHash = hash('sha256', commitment, 'buffer').fill(KZG_HASH_VERSION, 0, 1)
    if (!versionedHash.equals(input.subarray(0, 32))) return undefined
    return isValidProof(input.subarray(32, 64), input.subarray(64, 96), commitment, input.subarray(144))
      ? SUCCESS
      : undefined
  },
}
