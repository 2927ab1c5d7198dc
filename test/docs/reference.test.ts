import { expect, test } from 'vitest'
import { DECISIONS, FORMER_FLAGS } from '../../src/cli/geth-flags.ts'
import { flagGroups, flagUsage } from '../../src/cli/help.ts'
import { BUILT_IN_PLUGINS } from '../../src/plugins/index.ts'
import { ChainMaker } from '../../src/testing/index.ts'
import { proseOf } from '../support/manual.ts'
import { nodeForTest } from '../support/node.ts'

const INTRODUCTION = `# Flags

[The keelson command](cli.md) says how to give them, on the command line, in the environment or in a config file. A flag
with no value is a switch, which is off unless a default is shown. A list is separated by commas, or the flag is
repeated. A number is decimal, or hex after \`0x\`. The last column has geth's older names for a flag, and its key in
geth's config file. The rest of geth's flags are [ignored](#geths-flags-that-are-ignored) or
[refused](#geths-flags-that-are-refused).

This page is made from the code, by \`npx vitest run test/docs/reference --update\`.
`

const code = (text) => `\`${text}\``

/** Laid out as Biome would. */
function table(head, rows) {
  const escaped = [head, ...rows].map((cells) => cells.map((cell) => cell.replaceAll('|', '\\|')))
  const widths = head.map((_, column) => Math.max(...escaped.map((cells) => cells[column].length)))
  const lines = escaped.toSpliced(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  )
  return lines.map((cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |\n`).join('')
}

const withCode = (text) => text.replace(/--[\w.-]*\w|\*|\w+:\/\/\S*/g, code)

function rowOf([name, flag]) {
  const fallback = String(flag.default ?? '')
  const former = [...FORMER_FLAGS].flatMap(([old, { sets, to }]) =>
    sets === name ? [to ? `${code(`--${old}`)} for ${to}` : code(`--${old}`)] : [],
  )
  const others = [
    ...(flag.aliases ?? []).map((alias) => code(`--${alias}`)),
    ...former,
    flag.gethKey && code(flag.gethKey),
  ]
  return [
    code(flagUsage(name, flag)),
    fallback && code(fallback),
    withCode(flag.description),
    others.filter(Boolean).join(', '),
  ]
}

function decisionsOf(wanted, title, introduction) {
  const items = DECISIONS.filter(({ verdict }) => verdict === wanted).map(({ why, flags, switches, harmless }) => {
    const names = [...flags, ...switches].sort().map((name) => code(`--${name}`))
    const unless = harmless.map((value) => `, unless ${code(value)}`).join('')
    return `- ${names.join(', ')}${unless}: ${withCode(why)}.\n`
  })
  return `\n## geth's flags that are ${title}\n\n${introduction}\n\n${items.join('')}`
}

test('the flag reference is that of the code', async () => {
  const commands = BUILT_IN_PLUGINS.flatMap((plugin) => plugin.commands ?? [])
  const groups = [
    ...flagGroups(BUILT_IN_PLUGINS),
    ...commands.flatMap(({ name, flags }) => (flags ? [[`keelson ${name}`, Object.entries(flags)]] : [])),
  ]
  const head = ['Flag', 'Default', 'Meaning', 'Also']
  const sections = groups.map(([title, flags]) => `\n## ${title}\n\n${table(head, flags.map(rowOf))}`)
  sections.push(
    decisionsOf('ignore', 'ignored', 'They change neither the chain nor who can reach the node. A warning names them.'),
    decisionsOf('refuse', 'refused', 'A switch that is turned off is accepted, and so is an empty value.'),
  )
  await expect(INTRODUCTION + sections.join('')).toMatchFileSnapshot('../../docs/flags.md')
})

test('the method reference has what full and light nodes serve, and no more', async () => {
  const config = { terminalTotalDifficulty: 10n ** 9n, forkBlocks: { accountKey: 0 } }
  const maker = new ChainMaker({ config })
  const served = new Set()
  for (const settings of [{ 'light.serve': 50 }, { syncmode: 'light' }]) {
    for (const method of await (await nodeForTest({ maker, settings })).call('rpc_methods')) served.add(method)
  }
  const namesIn = (cell) => cell.match(/(?<=`)\w+(?=`)/g)
  const listed = [...proseOf('docs/rpc.md').matchAll(/^\| (`\w+_`.*?)\|.*\|(.*)\|$/gm)].flatMap(([, families, names]) =>
    namesIn(families).flatMap((family) => namesIn(names).map((name) => family + name)),
  )
  expect(listed.sort()).toEqual([...served].sort())
})
