import { expect, test } from 'vitest'
import { DECISIONS, FORMER_FLAGS, HONOURED } from '../../src/cli/geth-flags.ts'
import { collectFlags } from '../../src/plugin/host/settings.ts'
import { BUILT_IN_PLUGINS } from '../../src/plugins/index.ts'

test("each of geth's flags has one decision, and is declared only if that is to honour it", () => {
  const declared = collectFlags(BUILT_IN_PLUGINS)
  const spellings = [...declared].flatMap(([name, { aliases = [] }]) => [name, ...aliases])
  const others = [...FORMER_FLAGS.keys(), ...DECISIONS.flatMap(({ flags, switches }) => [...flags, ...switches])]
  expect(
    [...HONOURED, ...Array.from(FORMER_FLAGS.values(), ({ sets }) => sets)].filter((name) => !declared.has(name)),
  ).toEqual([])
  expect(others.filter((name, index) => spellings.includes(name) || others.indexOf(name) !== index)).toEqual([])
})
