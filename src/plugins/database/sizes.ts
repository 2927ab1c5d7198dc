import { existsSync, readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { GiB, KiB, MiB } from '../../runtime/units.ts'
import type { TableSize } from '../../store/database.ts'
import { dataFileIn } from '../../store/files.ts'

type Size = TableSize & { readonly name: string }

const FOLDERS = ['blocks', 'undo', 'journal']

const bytesOf = (sizes: readonly Size[]): number => sizes.reduce((sum, { bytes }) => sum + bytes, 0)

export function formatBytes(bytes: number): string {
  const [size, unit] = bytes >= GiB ? [GiB, 'GiB'] : bytes >= MiB ? [MiB, 'MiB'] : [KiB, 'KiB']
  return `${(bytes / size).toFixed(1)} ${unit}`
}

/** The tables' file, and then each folder beside it, whose entries are its files. */
function filesIn(path: string): [Size, ...Size[]] {
  const measure = (name: string, files: string[]): Size => ({
    name,
    entries: files.length,
    bytes: files.reduce((sum, file) => sum + statSync(file).size, 0),
  })
  const list = (folder: string): string[] =>
    existsSync(folder) ? readdirSync(folder).map((name) => join(folder, name)) : []
  return [
    measure('data.mdb', [dataFileIn(path)]),
    ...FOLDERS.map((name) => measure(`${name}/`, list(join(path, name)))),
  ]
}

export const chainBytes = (path: string): number => bytesOf(filesIn(path))

/** The room that the chain's folder takes, and then how its tables share their file. */
export function sizeReport(path: string, parts: readonly Size[]): string[] {
  const files = filesIn(path)
  const tables = parts.filter(({ name }) => !FOLDERS.includes(name)).sort((a, b) => b.bytes - a.bytes)
  const line = (name: string, count: string, size: string): string =>
    name.padEnd(16) + count.padStart(14) + size.padStart(14)
  const row = ({ name, entries, bytes }: Size): string => line(name, String(entries), formatBytes(bytes))
  return [
    line('On disk', 'Files', 'Size'),
    ...files.map(row),
    line('Total', '', formatBytes(bytesOf(files))),
    '',
    line('In data.mdb', 'Entries', 'Size'),
    ...tables.map(row),
    line('Free pages', '', formatBytes(Math.max(0, files[0].bytes - bytesOf(tables)))),
  ]
}
