import { mkdirSync, readdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { keccak_512 } from '@noble/hashes/sha3.js'
import { describe, expect, test } from 'vitest'
import { loadCacheFile, saveCacheFile } from '../../src/consensus/ethash/cache-files.ts'
import { finalHash, LightCache } from '../../src/consensus/ethash/light-cache.ts'
import { ethashSealHash } from '../../src/consensus/ethash/seal.ts'
import { fromBigInt, toBigInt } from '../../src/primitives/bytes.ts'
import { createHeader } from '../../src/primitives/header.ts'
import { seededRandom } from '../../src/runtime/random.ts'
import { temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { thrownBy } from '../support/thrown.ts'
import { headerTree } from './header-tree.ts'

/** The Yellow Paper's algorithm, written plainly, for the first epoch's dataset size. */
function plainMixHash(cache, { sealHash, nonce }) {
  const PAGES = 1_073_739_904 / 128
  const rows = new Uint32Array(cache.buffer, cache.byteOffset, cache.length / 4)
  const row = (index) => rows.subarray((index % (rows.length / 16)) * 16).subarray(0, 16)
  const fnv = (a, b) => (Math.imul(a, 0x01000193) ^ b) >>> 0
  const fold = (words, others) => words.map((word, i) => fnv(word, others[i]))
  const hash = (words) => new Uint32Array(keccak_512(new Uint8Array(words.buffer)).buffer)
  function item(index) {
    let mix = hash(row(index).with(0, row(index)[0] ^ index))
    for (let parent = 0; parent < 256; parent++) mix = fold(mix, row(fnv(index ^ parent, mix[parent % 16])))
    return hash(mix)
  }
  const seed = hash(Uint8Array.of(...sealHash, ...nonce.toReversed()))
  let mix = Uint32Array.of(...seed, ...seed)
  for (let access = 0; access < 64; access++) {
    const page = fnv(access ^ seed[0], mix[access % 32]) % PAGES
    mix = fold(mix, [...item(2 * page), ...item(2 * page + 1)])
  }
  return Buffer.from(Uint32Array.from({ length: 8 }, (_, i) => mix.subarray(4 * i, 4 * i + 4).reduce(fnv)).buffer)
}

test('mix hashes, in a full batch and a partial one, are those of the plain algorithm', () => {
  const random = seededRandom('ethash')
  const cache = new LightCache(0)
  cache.bytes.set(random.bytes(cache.bytes.length))
  const work = Array.from({ length: 10 }, () => ({ sealHash: random.bytes(32), nonce: random.bytes(8) }))
  expect(cache.mixHashes(work)).toEqual(work.map((each) => plainMixHash(cache.bytes, each)))
})

describe('a false seal', () => {
  function sealCheck() {
    const folder = temporaryFolder()
    const tree = headerTree({}, {}, { ethashCacheDir: folder })
    const fields = { ...tree.fieldsAfter(tree.genesis), difficulty: 131_072n }
    function refusalOf(changes) {
      const header = createHeader({ ...fields, ...changes })
      tree.engine.prepareSeals([header])
      return thrownBy(() => tree.engine.verifySeal(header))
    }
    return { folder, fields, refusalOf }
  }

  test.each([
    ['no work', {}, 'does not meet the difficulty'],
    ['no difficulty', { difficulty: 0n }, 'too low'],
    ['a difficulty that any hash meets', { difficulty: 1n }, 'too low'],
    ['a huge number and a small difficulty', { number: 60_000_000 }, 'too low'],
    ['the largest number and difficulty', { number: Number.MAX_SAFE_INTEGER, difficulty: 2n ** 256n - 1n }, 'too low'],
  ])('with %s is refused before any cache is built', (_, changes, reason) => {
    const { folder, refusalOf } = sealCheck()
    expect(refusalOf(changes)).toMatchObject({ check: 'seal', message: expect.stringContaining(reason) })
    expect(readdirSync(folder)).toEqual([])
  })

  test('with a mix hash made up to meet the difficulty is refused by the cache', () => {
    const { folder, fields, refusalOf } = sealCheck()
    const work = { sealHash: ethashSealHash(fields), nonce: fields.nonce }
    let guess = 0n
    while (toBigInt(finalHash(work, fromBigInt(guess, 32))) > 2n ** 256n / fields.difficulty) guess++
    expect(refusalOf({ mixHash: fromBigInt(guess, 32) }).message).toContain('wrong mix hash')
    expect(readdirSync(folder)).toEqual(['epoch-0.cache'])
  })
})

describe('cache files', () => {
  const CACHE = Buffer.alloc(1000, 7)
  const loads = (folder, epoch) => {
    const loaded = Buffer.alloc(CACHE.length)
    return loadCacheFile(folder, epoch, loaded) && loaded.equals(CACHE)
  }

  test('load only when whole, unchanged and of the right epoch', () => {
    const folder = join(temporaryFolder(), 'new')
    saveCacheFile(folder, 1, CACHE)
    expect([loads(folder, 1), loads(folder, 2)]).toEqual([true, false])
    const saved = readFileSync(join(folder, 'epoch-1.cache'))
    for (const [epoch, contents] of [
      [2, saved],
      [1, saved.subarray(0, -1)],
      [1, saved.with(500, 6)],
    ]) {
      writeFileSync(join(folder, `epoch-${epoch}.cache`), contents)
      expect(loadCacheFile(folder, epoch, Buffer.alloc(CACHE.length))).toBe(false)
    }
  })

  test('are kept three at a time, beside whatever else is there', () => {
    const folder = temporaryFolder()
    mkdirSync(join(folder, 'other'))
    for (const [seconds, epoch] of [9, 8, 1, 2, 3].entries()) {
      saveCacheFile(folder, epoch, CACHE)
      utimesSync(join(folder, `epoch-${epoch}.cache`), seconds, seconds)
    }
    expect(readdirSync(folder).sort()).toEqual(['epoch-1.cache', 'epoch-2.cache', 'epoch-3.cache', 'other'])
  })

  test('are done without where they cannot be written', () => {
    const notAFolder = temporaryFile('')
    saveCacheFile(notAFolder, 0, CACHE)
    expect(loads(notAFolder, 0)).toBe(false)
  })
})
