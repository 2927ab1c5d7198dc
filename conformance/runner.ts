import { readdirSync } from 'node:fs'
import { messageOf } from '../src/runtime/errors.ts'
import type { Case, ConformanceSet } from './set.ts'

export interface Filter {
  /** A regular expression for the names of cases. */
  readonly name?: string | undefined
  readonly fork?: string | undefined
  readonly slow?: boolean | undefined
}

export interface Task {
  readonly set: string
  readonly part: string
  readonly filter: Filter
}

export interface Finding {
  readonly name: string
  readonly reason: string
}

export interface Tally {
  passed: number
  readonly failed: Finding[]
  readonly skipped: Finding[]
}

const SUFFIX = '.set.js'

export async function loadSets(): Promise<ConformanceSet[]> {
  const files = readdirSync(new URL('.', import.meta.url)).filter((file) => file.endsWith(SUFFIX))
  const modules = await Promise.all(files.map((file) => import(`./${file}`)))
  return modules.flatMap((module) => module.default)
}

function matcherFor(filter: Filter): (test: Case) => boolean {
  const name = new RegExp(filter.name ?? '', 'i')
  const fork = filter.fork?.toLowerCase()
  return (test) => name.test(test.name) && (fork === undefined || test.fork?.toLowerCase() === fork)
}

async function runCase(test: Case, filter: Filter, tally: Tally): Promise<void> {
  const name = test.fork && !test.name.includes(test.fork) ? `${test.name} (${test.fork})` : test.name
  const skip = test.skip ?? (test.slow && !filter.slow ? `${test.slow}; --slow runs it` : undefined)
  if (skip !== undefined) return void tally.skipped.push({ name, reason: skip })
  try {
    await test.run()
    tally.passed++
  } catch (error) {
    tally.failed.push({ name, reason: messageOf(error) })
  }
}

/** Runs one part of a set. Data that cannot be read counts as a failure. */
export default async function runTask({ set: setName, part, filter }: Task): Promise<Tally> {
  const tally: Tally = { passed: 0, failed: [], skipped: [] }
  const set = (await loadSets()).find(({ name }) => name === setName)
  const matches = matcherFor(filter)
  try {
    for await (const test of set?.cases(part) ?? []) if (matches(test)) await runCase(test, filter, tally)
  } catch (error) {
    tally.failed.push({ name: part || setName, reason: messageOf(error) })
  }
  return tally
}
