import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib'
import { ChainMeta } from '../../../src/chain/stored/meta.ts'
import { MiB } from '../../../src/runtime/units.ts'
import { openLmdb } from '../../../src/store/lmdb.ts'
import { temporaryFolder } from '../../support/temporary.ts'

const archiveOf = (name) => new URL(`${name}.tar.br`, import.meta.url)

export const chainFolderIn = (datadir) => join(datadir, 'keelson', 'chaindata')

/** A fresh copy of an archive, and what its `facts.json` says. */
export function unpack(name) {
  const folder = temporaryFolder()
  execFileSync('tar', ['-xf', '-', '-C', folder], { input: brotliDecompressSync(readFileSync(archiveOf(name))) })
  return { folder, ...JSON.parse(readFileSync(join(folder, 'facts.json'), 'utf8')) }
}

/** An archive that exists is kept. */
export function pack(name, folder, facts) {
  if (existsSync(archiveOf(name))) return
  writeFileSync(join(folder, 'facts.json'), JSON.stringify(facts))
  const tar = execFileSync('tar', ['-cf', '-', '--exclude', 'lock.mdb', '-C', folder, '.'], { maxBuffer: 64 * MiB })
  writeFileSync(archiveOf(name), brotliCompressSync(tar, { params: { [constants.BROTLI_PARAM_LGWIN]: 24 } }))
}

/** The parts of a built checkout that write an archive. */
export async function loadBuild(checkout) {
  const load = (path) => import(pathToFileURL(resolve(checkout, 'dist', path)).href)
  return { ...(await load('testing/index.js')), ...(await load('plugins/accounts/service.js')) }
}

export async function formatOf(datadir) {
  const database = openLmdb(chainFolderIn(datadir), { readOnly: true })
  const format = new ChainMeta(database).find('format')
  await database.close()
  return format
}

/** The hash of each file. The lock files hold nothing that outlasts a process. */
export const contentsOf = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => !name.endsWith('lock.mdb') && statSync(join(folder, name)).isFile())
    .map((name) => [
      name,
      createHash('sha256')
        .update(readFileSync(join(folder, name)))
        .digest('hex'),
    ])
