import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'

/** The node's wiring, the host's internals, and whatever opens the chain or makes a second copy of a core part. */
const BACK_DOORS = [
  /^src\/(node|cli|testing)\//,
  /^src\/index\.ts$/,
  /^src\/plugin\/host\//,
  /^src\/chain\/(open|reader|import\/(writer|importer)|stored\/chain-store|threads\/(threads|in-thread))\.ts$/,
  /^src\/(rpc\/server|p2p\/network|protocols\/eth\/eth|sync\/sync)\.ts$/,
]

/** Any package, what loads WebAssembly or a native library, and the layers that do a node's work. */
const HEAVY =
  /^(?!src\/|node:)|^src\/(primitives\/(keccak|secp256k1)\.ts$|(evm|execution|state|trie|store|consensus|builder|protocols|sync|gossip|light)\/)/

function importsOf(file, pattern) {
  const specifiers = [...readFileSync(file, 'utf8').matchAll(pattern)].map(([, specifier]) => specifier)
  return specifiers.map((specifier) => (specifier.startsWith('.') ? join(dirname(file), specifier) : specifier))
}

const ANY_IMPORT = /(?:from |import\(|import )'([^']+)'/g
const EAGER_IMPORT = /^(?:import|export) (?!type )(?:[^'=(]*? from )?'([^']+)'/gm

test('built-in plugins reach the running node only through the public contract', () => {
  const files = readdirSync('src/plugins', { recursive: true }).filter((file) => file.endsWith('.ts'))
  const imports = files.flatMap((file) => importsOf(join('src/plugins', file), ANY_IMPORT).map((to) => [file, to]))
  expect(imports.map(([, to]) => to)).toContain('src/plugin/index.ts')
  expect(imports.filter(([, to]) => to.startsWith('keelson') || BACK_DOORS.some((door) => door.test(to)))).toEqual([])
})

test('`keelson --help` loads the built-in plugins, but none of their heavy code', () => {
  const importers = new Map(['src/cli/main.ts', 'src/cli/run.ts'].map((file) => [file, 'the shell']))
  for (const [file] of importers) {
    if (file.startsWith('src/') && !HEAVY.test(file))
      for (const to of importsOf(file, EAGER_IMPORT)) importers.set(to, file)
  }
  expect([...importers.keys()]).toContain('src/plugins/info/index.ts')
  expect([...importers].filter(([file]) => HEAVY.test(file))).toEqual([])
})
