// The precompiles' encodings of points, and the operations that BN254 and BLS12-381 share. The arithmetic is mcl's.
import { type Bytes, isZero } from '../../primitives/bytes.ts'
import { FP_BYTES, FR_BYTES, GT_BYTES, Mcl, type Pointer } from './mcl.ts'
import { booleanWord } from './precompile.ts'

export type Group = 'G1' | 'G2'

export interface CurveFormat {
  /** mcl's number for the curve. */
  readonly curveType: number
  /** The size of a field element, and of the zero-padded space that it is given. */
  readonly elementBytes: number
  readonly paddedBytes: number
  /** Whether a coordinate in G2 has its imaginary part first. */
  readonly imaginaryFirst: boolean
  /** Whether the curve has points outside G1. The twist always has points outside G2. */
  readonly hasCofactor: boolean
}

export const SCALAR_BYTES = 32

/** Field elements in a coordinate. */
const DEGREE = { G1: 1, G2: 2 } as const

/** mcl keeps three coordinates. */
const pointSize = (group: Group): number => 3 * DEGREE[group] * FP_BYTES

/** Each operation takes an input of the right length, and gives undefined if a point in it is bad. */
export class Curve {
  private readonly mcl: Mcl
  private readonly format: CurveFormat

  constructor(format: CurveFormat) {
    this.mcl = new Mcl(format.curveType)
    this.format = format
  }

  /** The two points need only be on the curve. */
  add(group: Group, input: Bytes): Bytes | undefined {
    return this.mcl.scoped(() => {
      const sum = this.mcl.allocate(2 * pointSize(group))
      const other = sum + pointSize(group)
      if (!this.readPoint(group, sum, input, 0)) return undefined
      if (!this.readPoint(group, other, input, this.encodedSize(group))) return undefined
      this.mcl.c[`mclBn${group}_add`](sum, sum, other)
      return this.encodePoint(group, sum)
    })
  }

  /** The sum of one or more points, each followed by its multiplier. */
  multiplyAndSum(group: Group, input: Bytes): Bytes | undefined {
    const { mcl } = this
    const stride = this.encodedSize(group) + SCALAR_BYTES
    const count = input.length / stride
    return mcl.scoped(() => {
      const sum = mcl.allocate(pointSize(group))
      const points = mcl.allocate(count * pointSize(group))
      const scalars = mcl.allocate(count * FR_BYTES)
      for (let i = 0; i < count; i++) {
        if (!this.readMember(group, points + i * pointSize(group), input, i * stride)) return undefined
        const end = (i + 1) * stride
        mcl.c.mclBnFr_setBigEndianMod(
          scalars + i * FR_BYTES,
          mcl.put(input.subarray(end - SCALAR_BYTES, end)),
          SCALAR_BYTES,
        )
      }
      if (count === 1) mcl.c[`mclBn${group}_mul`](sum, points, scalars)
      else mcl.c[`mclBn${group}_mulVec`](sum, points, scalars, count)
      return this.encodePoint(group, sum)
    })
  }

  /** Whether the product of the pairings of one or more points in G1, each followed by one in G2, is one. */
  checkPairing(input: Bytes): Bytes | undefined {
    const { mcl } = this
    const stride = this.encodedSize('G1') + this.encodedSize('G2')
    const count = input.length / stride
    return mcl.scoped(() => {
      const left = mcl.allocate(count * pointSize('G1'))
      const right = mcl.allocate(count * pointSize('G2'))
      for (let i = 0; i < count; i++) {
        if (!this.readMember('G1', left + i * pointSize('G1'), input, i * stride)) return undefined
        if (!this.readMember('G2', right + i * pointSize('G2'), input, i * stride + this.encodedSize('G1')))
          return undefined
      }
      const product = mcl.allocate(GT_BYTES)
      mcl.c.mclBn_millerLoopVec(product, left, right, count)
      mcl.c.mclBn_finalExp(product, product)
      return booleanWord(mcl.c.mclBnGT_isOne(product) === 1)
    })
  }

  /** Maps one coordinate's worth of field elements to a point of the group. */
  mapToGroup(group: Group, input: Bytes): Bytes | undefined {
    const { mcl } = this
    return mcl.scoped(() => {
      const element = mcl.allocate(DEGREE[group] * FP_BYTES)
      const point = mcl.allocate(pointSize(group))
      if (!this.readElements(group, element, input, 0, DEGREE[group])) return undefined
      const map = group === 'G1' ? mcl.c.mclBnFp_mapToG1 : mcl.c.mclBnFp2_mapToG2
      return map(point, element) === 0 ? this.encodePoint(group, point) : undefined
    })
  }

  private encodedSize(group: Group): number {
    return 2 * DEGREE[group] * this.format.paddedBytes
  }

  /** Where the library keeps the encoding's element number `index`. */
  private elementAt(group: Group, first: Pointer, index: number): Pointer {
    return first + FP_BYTES * (group === 'G2' && this.format.imaginaryFirst ? index ^ 1 : index)
  }

  /** False unless each is less than the field's modulus. */
  private readElements(group: Group, to: Pointer, input: Bytes, start: number, count: number): boolean {
    const { elementBytes, paddedBytes } = this.format
    for (let i = 0; i < count; i++) {
      const end = start + (i + 1) * paddedBytes
      if (paddedBytes > elementBytes && !isZero(input.subarray(end - paddedBytes, end - elementBytes))) return false
      if (!this.mcl.readElement(this.elementAt(group, to, i), input.subarray(end - elementBytes, end))) return false
    }
    return true
  }

  /** False unless it is on the curve. All zeros is the point at infinity. */
  private readPoint(group: Group, to: Pointer, input: Bytes, start: number): boolean {
    const { c } = this.mcl
    c[`mclBn${group}_clear`](to)
    if (isZero(input.subarray(start, start + this.encodedSize(group)))) return true
    if (!this.readElements(group, to, input, start, 2 * DEGREE[group])) return false
    c.mclBnFp_setInt32(to + 2 * DEGREE[group] * FP_BYTES, 1)
    return c[`mclBn${group}_isValid`](to) === 1
  }

  /** False unless it is in the group too. */
  private readMember(group: Group, to: Pointer, input: Bytes, start: number): boolean {
    if (!this.readPoint(group, to, input, start)) return false
    return (group === 'G1' && !this.format.hasCofactor) || this.mcl.c[`mclBn${group}_isValidOrder`](to) === 1
  }

  private encodePoint(group: Group, point: Pointer): Bytes {
    const { c } = this.mcl
    const output = Buffer.allocUnsafe(this.encodedSize(group)).fill(0)
    if (c[`mclBn${group}_isZero`](point) === 1) return output
    c[`mclBn${group}_normalize`](point, point)
    for (let i = 0; i < 2 * DEGREE[group]; i++) {
      const element = this.mcl.encodeElement(this.elementAt(group, point, i))
      output.set(element, (i + 1) * this.format.paddedBytes - element.length)
    }
    return output
  }
}
