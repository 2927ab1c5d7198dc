import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join, relative, sep } from 'node:path'
import { expect, test } from 'vitest'

// Lowest first. A folder may import from itself and from the folders before it.
const LAYERS = [
  'runtime',
  'primitives',
  'keystore',
  'p2p',
  'store',
  'trie',
  'evm',
  'state',
  'klaytn',
  'execution',
  'consensus',
  'chain',
  'builder',
  'txpool',
  'protocols',
  'light',
  'gossip',
  'sync',
  'engine',
  'rpc',
  'plugin',
  'plugins',
  'node',
  'cli',
  'index.ts',
  'testing',
]

const layerOf = (file) => LAYERS.indexOf(relative('src', file).split(sep)[0])

const sources = readdirSync('src', { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => join('src', file))

function importsOf(file) {
  const specifiers = readFileSync(file, 'utf8').matchAll(/(?:from |import\(|import )'(\.[^']+)'/g)
  return [...specifiers].map(([, specifier]) => join(dirname(file), specifier))
}

test('every source file belongs to a layer', () => {
  expect(sources.filter((file) => layerOf(file) < 0)).toEqual([])
})

test('imports point downward', () => {
  const imports = sources.flatMap((file) => importsOf(file).map((target) => [file, target]))
  expect(imports.length).toBeGreaterThan(0)
  expect(imports.filter(([file, target]) => layerOf(target) > layerOf(file))).toEqual([])
})
