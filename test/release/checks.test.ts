// The pin's checks can fail, and let additions pass.
import { symlinkSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { expect, test } from 'vitest'
import { temporaryFolder } from '../support/temporary.ts'
import { lostFacts } from './facts.ts'
import { readTypes } from './shapes.ts'
import { typeBreaks } from './type-breaks.ts'

const BREAKS = [
  ['export const it: 1', ''],
  ['export interface it { a: 1; b: 2 }', 'export interface it { a: 1 }'],
  ['export type it = "a" | "b"', 'export type it = "a"'],
  ['export function it(a: string | number): void', 'export function it(a: string): void'],
  ['export function it(a?: string): void', 'export function it(a: string | undefined): void'],
  ['export function it(a: { b?: 1 }): void', 'export function it(a: { b: 1 }): void'],
  ['export function it(a: { b: 1 }): void', 'export function it(a: { b: 1; c: 1 }): void'],
  ['export function it(a: readonly 1[]): void', 'export function it(a: 1[]): void'],
  ['export function it<T>(a: T): void', 'export function it<T extends string>(a: T): void'],
  ['export function it(): Promise<string>', 'export function it(): Promise<string | undefined>'],
  ['export function it(): string', 'export function it(): Promise<string>'],
  ['export function it(): Buffer', 'export function it(): Uint8Array'],
  ['export function it(): { a: 1 }', 'export function it(): { a?: 1 }'],
  ['export function it(f: (a: { b: 1 }) => void): void', 'export function it(f: (a: {}) => void): void'],
  ['export const it: { m(a: string): void }', 'export const it: { m(a: "a"): void }'],
  ['export class it { private a; b: 1 }', 'export class it { private a; private b }'],
  ['export class it extends Error {}', 'export class it {}'],
]

const ADDITIONS = [
  ['export interface it { a: 1 }', 'export interface it { a: 1; b: 2 }'],
  ['export function it(a: "a"): void', 'export function it(a: string | number, b?: 1): number'],
  ['export function it(a: { b: 1 }): void', 'export function it(a: { b?: 1; c?: 1 }): void'],
  ['export function it(): "a" | "b" | undefined', 'export function it(): "a" | "b" | "c"'],
  ['export function it(f: (a: { b: 1 }) => void): void', 'export function it(f: (a: { b: 1; c: 1 }) => void): void'],
  ['export class it { private a; m(other: it): it }', 'export class it { private b; c: 1; m(other: it): it }'],
  ['interface A { next?: A }\nexport const it: A', 'interface B { next?: B; b: 1 }\nexport const it: B'],
]

/** The types of a package with an entry point for each of these declarations. */
function typesOf(sources) {
  const root = temporaryFolder()
  const exports = Object.fromEntries(sources.map((_, index) => [`./${index}`, { types: `${index}.d.ts` }]))
  writeFileSync(join(root, 'package.json'), JSON.stringify({ type: 'module', exports }))
  symlinkSync(resolve('node_modules'), join(root, 'node_modules'))
  for (const [index, source] of sources.entries()) writeFileSync(join(root, `${index}.d.ts`), `${source}\nexport {}`)
  return readTypes(root)
}

test('a type that narrows is a break, and one that grows is not', () => {
  const pairs = [...BREAKS, ...ADDITIONS]
  const [released, now] = [0, 1].map((side) => typesOf(pairs.map((pair) => pair[side])))
  const breaks = (index) => {
    const exports = Object.entries(released.exports).filter(([name]) => name.includes(`/${index} `))
    return typeBreaks({ ...released, exports: Object.fromEntries(exports) }, now)
  }
  expect(pairs.filter((_, index) => breaks(index).length > 0)).toEqual(BREAKS)
})

test.each([
  ['method light eth_call', 'method clique eth_call', false],
  ['flag --port max 65535', 'flag --port max 1024', false],
  ['flag --port max 65535', 'flag --port max Infinity', true],
  ['flag --port min 0', 'flag --port min 1', false],
  ['flag --gcmode takes full', 'flag --gcmode takes *', true],
  ['flag --nat takes *', 'flag --nat takes none', false],
  ['metric peers gauge {}', 'metric peers counter {}', false],
  ['metric peers gauge {a,b}', 'metric peers gauge {a}', false],
  ['metric peers gauge {b}', 'metric peers gauge {a,b}', true],
])('"%s" is kept by "%s": %s', (released, now, kept) => {
  expect(lostFacts([released], [now])).toEqual(kept ? [] : [released])
})
