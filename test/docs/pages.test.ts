import { existsSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { UNDECLARED_FLAGS } from '../../src/cli/geth-flags.ts'
import { readInvocation } from '../../src/cli/invocation.ts'
import { collectFlags } from '../../src/plugin/host/settings.ts'
import { BUILT_IN_PLUGINS } from '../../src/plugins/index.ts'
import { blocksOf, commandsIn, PAGES, proseOf } from '../support/manual.ts'

const matchesIn = (page, pattern) => Array.from(proseOf(page).matchAll(pattern), ([, text]) => text)
const linksOf = (page) => matchesIn(page, /\]\((?!https?:)([^)]+)\)/g)
/** As GitHub names them. */
const anchorsOf = (page) =>
  matchesIn(page, /^#+ (.*)/gm).map((title) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )
const faultsOf = (find) => PAGES.flatMap((page) => find(page).map((fault) => `${page}: ${fault}`))

test('every link leads somewhere, and the README leads to every page', () => {
  function isBroken(page, link) {
    const [file, anchor] = link.split('#')
    const target = file ? join(dirname(page), file) : page
    return !existsSync(target) || (anchor !== undefined && !anchorsOf(target).includes(anchor))
  }
  expect(faultsOf((page) => linksOf(page).filter((link) => isBroken(page, link)))).toEqual([])
  expect(PAGES.filter((page) => !linksOf('README.md').includes(page))).toEqual(['README.md'])
})

test('the source files and npm scripts that are named exist', () => {
  const paths = (page) => matchesIn(page, /`((?:src|test|interop|bench|assembly|examples)\/[a-z0-9./-]*)`/g)
  expect(faultsOf((page) => paths(page).filter((path) => !existsSync(path)))).toEqual([])
  const { scripts } = JSON.parse(readFileSync('package.json', 'utf8'))
  const named = (page) => readFileSync(page, 'utf8').match(/(?<=npm run )[\w:-]+/g) ?? []
  expect(faultsOf((page) => named(page).filter((name) => !(name in scripts)))).toEqual([])
})

test('the flags that are named exist', () => {
  const commands = BUILT_IN_PLUGINS.flatMap((plugin) => plugin.commands ?? [])
  const known = [...collectFlags(BUILT_IN_PLUGINS), ...commands.flatMap(({ flags = {} }) => Object.entries(flags))]
  const names = ['flag', 'help', 'version', ...known.flatMap(([name, { aliases = [] }]) => [name, ...aliases])]
  names.push(...UNDECLARED_FLAGS.keys())
  const aboutOtherPrograms = /conformance|contributing|performance/
  const unknown = (page) => matchesIn(page, /`--([a-z][\w.-]*\w)[ =`]/g).filter((name) => !names.includes(name))
  expect(faultsOf((page) => (aboutOtherPrograms.test(page) ? [] : unknown(page)))).toEqual([])
})

test('keelson takes every command line that is shown', async () => {
  const shown = PAGES.flatMap(blocksOf).flatMap(({ language, code }) => (language === 'sh' ? commandsIn(code) : []))
  const lines = shown.flatMap(([program, ...args]) => {
    if (program === 'npm' && args[0] === 'start') return [['devnet', ...args.slice(2)]]
    return program === 'keelson' ? [args] : []
  })
  expect(lines.length).toBeGreaterThan(30)
  for (const args of lines) {
    const withoutConfig = args.filter((word, index) => word !== '--config' && args[index - 1] !== '--config')
    await expect(readInvocation(withoutConfig), args.join(' ')).resolves.toBeDefined()
  }
})
