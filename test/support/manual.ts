import { readdirSync, readFileSync } from 'node:fs'
import { temporaryFile } from './saved-forms.ts'

export const PAGES = [
  'README.md',
  ...readdirSync('docs').flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
]

const FENCED = /^ *```(\w*)\n(.*?)^ *```$/gms

export const blocksOf = (page) =>
  Array.from(readFileSync(page, 'utf8').matchAll(FENCED), ([, language, code]) => ({ page, language, code }))

export const proseOf = (page) => readFileSync(page, 'utf8').replace(FENCED, '')

/** The one code block of a page that holds this text. */
export function example(page, text) {
  const found = blocksOf(page).filter(({ code }) => code.includes(text))
  if (found.length !== 1) throw new Error(`${page} has ${found.length} examples with "${text}"`)
  return found[0].code
}

/** Each command of a shell example, as words. */
export const commandsIn = (code) =>
  code
    .replaceAll('\\\n', '')
    .split('\n')
    .map((line) => Array.from(line.matchAll(/'(.*?)'|"(.*?)"|#.*|(\S+)/g), ([, a, b, c]) => a ?? b ?? c))
    .map((words) => words.filter((word) => word !== undefined))
    .filter((words) => words.length > 0)

const LOOPBACK = { addr: '127.0.0.1', nodiscover: true, netrestrict: ['127.0.0.0/8'] }

async function load(specifier) {
  if (specifier.startsWith('keelson/')) {
    const built = JSON.parse(readFileSync('package.json', 'utf8')).exports[specifier.replace('keelson', '.')].default
    return import(`../../src/${built.split('/')[2]}/index.ts`)
  }
  if (specifier !== 'keelson') return import(specifier)
  const keelson = await import('../../src/index.ts')
  const createNode = (options) => keelson.createNode({ ...options, settings: { ...LOOPBACK, ...options.settings } })
  return { ...keelson, createNode }
}

/**
 * Runs an example, with its nodes kept on loopback. `given` has the names that it leaves to the reader, and `result` is
 * an expression to evaluate at its end.
 */
export async function runExample(code, given = {}, result = 'undefined') {
  const body = code
    .replace(/^import (\{[^}]*\}) from ('.*')$/gm, 'const $1 = await load($2);')
    .replace(/^export default /m, 'return ')
  const source = `export default async (load, { ${Object.keys(given)} }) => {\n${body}\nreturn ${result}\n}`
  return (await import(temporaryFile(source, 'example.ts'))).default(load, given)
}
