// Compiles each assembly/NAME/index.ts to dist/wasm/NAME.wasm, unless its sources have not changed.
import { existsSync, readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'

const FLAGS = '-O3 --noAssert --runtime stub --use abort= --enable simd'.split(' ')

const changedAt = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0)
const newestIn = (folder) =>
  Math.max(...readdirSync(folder, { recursive: true }).map((file) => changedAt(join(folder, file))))

const sharedChangedAt = Math.max(newestIn('assembly/shared'), changedAt('scripts/build-wasm.mjs'))

for (const name of readdirSync('assembly')) {
  const entry = join('assembly', name, 'index.ts')
  const output = join('dist', 'wasm', `${name}.wasm`)
  if (!existsSync(entry)) continue
  if (changedAt(output) > Math.max(sharedChangedAt, newestIn(join('assembly', name)))) continue
  const asc = await import('assemblyscript/asc')
  const { error } = await asc.main([entry, '--outFile', output, ...FLAGS], { stderr: process.stderr })
  if (error) process.exit(1)
}
