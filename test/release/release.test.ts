import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { expect, test } from 'vitest'
import { lostFacts, readFacts } from './facts.ts'
import { readTypes } from './shapes.ts'
import { typeBreaks } from './type-breaks.ts'

const PINS = 'test/release/pins'
const linesOf = (version, file) =>
  readFileSync(join(PINS, version, file), 'utf8')
    .trimEnd()
    .split('\n')

function pinnedTypes(version) {
  const entries = linesOf(version, 'types.jsonl').map((line) => JSON.parse(line))
  const part = (isShape) => Object.fromEntries(entries.filter(([name]) => name.startsWith('#') === isShape))
  return { exports: part(false), shapes: part(true) }
}

if (process.env.KEELSON_PIN) {
  test('a release is pinned', async () => {
    const root = resolve(process.env.KEELSON_PIN)
    const folder = join(PINS, JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).version)
    const { exports, shapes } = readTypes(root)
    const types = Object.entries({ ...exports, ...shapes }).map((entry) => JSON.stringify(entry))
    const facts = await readFacts(root)
    // It fails if the version has a pin already.
    mkdirSync(folder)
    writeFileSync(join(folder, 'types.jsonl'), `${types.join('\n')}\n`)
    writeFileSync(join(folder, 'facts.txt'), `${facts.join('\n')}\n`)
  })
}

test('every released export keeps its type', () => {
  const now = readTypes(resolve('.'))
  expect(readdirSync(PINS)).toContain('0.1.0')
  for (const version of readdirSync(PINS)) expect(typeBreaks(pinnedTypes(version), now), version).toEqual([])
})

test('every released export, flag, setting, command, method, metric and context member is still there', async () => {
  const now = await readFacts(resolve('.'))
  for (const version of readdirSync(PINS)) expect(lostFacts(linesOf(version, 'facts.txt'), now), version).toEqual([])
})
