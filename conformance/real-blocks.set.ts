import type { ConformanceSet } from './set.ts'
import { filesIn, readJson } from './support/files.ts'
import { REAL_BLOCK_FOLDERS, REAL_BLOCK_SUFFIX, type RealBlockFixture, realBlockOf } from './support/real-block.ts'

export default REAL_BLOCK_FOLDERS.map(
  (folder): ConformanceSet => ({
    name: folder,
    parts: () => filesIn(folder, REAL_BLOCK_SUFFIX),
    cases(file) {
      const fixture = readJson<RealBlockFixture>(`${folder}/${file}`)
      const run = (): void => {
        const real = realBlockOf(fixture)
        const state = real.openState()
        real.verify(real.execute(state), state)
      }
      return [{ name: file.slice(0, -REAL_BLOCK_SUFFIX.length), fork: fixture.fork, run }]
    },
  }),
)
