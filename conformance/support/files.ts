import { readdirSync, readFileSync } from 'node:fs'
import { brotliDecompressSync, gunzipSync } from 'node:zlib'
import { type Case, dataPath } from '../set.ts'

/** The names of a data folder's files of one kind. */
export function filesIn(folder: string, suffix: string): string[] {
  return readdirSync(dataPath(folder)).filter((file) => file.endsWith(suffix))
}

function unpack(path: string): Buffer {
  const packed = readFileSync(dataPath(path))
  if (path.endsWith('.json')) return packed
  return path.endsWith('.br') ? brotliDecompressSync(packed) : gunzipSync(packed)
}

/** Reads a `.json`, `.json.gz` or `.json.br` file. */
export function readJson<T>(path: string): T {
  return JSON.parse(unpack(path).toString())
}

/** The files that make up one of the bundles in `consensus/unit`, by their upstream paths. */
export function readUnitFiles<T>(bundle: string): Record<string, T> {
  return readJson(`consensus/unit/${bundle}.json.gz`)
}

/** Every line starts with these three, so a test can be named without parsing it. */
const HEADING = /^\{"network":"([^"]*)","file":"([^"]*)","name":"((?:[^"\\]|\\.)*)"/
const MAX_HEADING_BYTES = 4096

/** A case for each line of a `.jsonl.br` file. */
export function* fixtureCases<Fixture>(path: string, run: (fixture: Fixture) => unknown): Iterable<Case> {
  const lines = unpack(path)
  for (let start = 0; start < lines.length; ) {
    const newline = lines.indexOf('\n', start)
    const line = lines.subarray(start, newline < 0 ? lines.length : newline)
    start += line.length + 1
    const [, fork, file, name] = HEADING.exec(line.toString('utf8', 0, MAX_HEADING_BYTES)) ?? []
    if (name === undefined) throw new Error(`a line does not start with its network, file and name`)
    // The newer tests' names already say which file they are from.
    yield { name: name.includes('::') ? name : `${file}:${name}`, fork, run: () => run(JSON.parse(line.toString())) }
  }
}

/** A case for each named vector in each file of a bundle. */
export function unitCases<Vector>(bundle: string, check: (vector: Vector, path: string) => unknown): Case[] {
  return Object.entries(readUnitFiles<Record<string, Vector>>(bundle)).flatMap(([path, vectors]) =>
    Object.entries(vectors).map(([name, vector]) => ({ name: `${path}:${name}`, run: () => check(vector, path) })),
  )
}
