import { readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import type { PeerStore } from '../p2p/types.ts'
import { writeFileAtomically } from '../runtime/atomic-file.ts'
import { codeOf } from '../runtime/errors.ts'
import type { Prepared } from './prepare.ts'

/** The good peers of earlier runs, an enode URL to a line. The node can do without them, so a fault is only logged. */
export function peerStoreOf({ paths, env: { log } }: Prepared): PeerStore | undefined {
  if (!paths) return undefined
  const path = join(dirname(paths.nodeKey), 'peers.txt')
  return {
    load() {
      try {
        return readFileSync(path, 'utf8').split('\n').filter(Boolean)
      } catch (error) {
        if (codeOf(error) !== 'ENOENT') log.warn('Cannot read the saved peers', { path, error })
        return []
      }
    },
    save(urls) {
      try {
        writeFileAtomically(
          path,
          urls.map((url) => `${url}\n`),
        )
      } catch (error) {
        log.warn('Cannot save the peers', { path, error })
      }
    },
  }
}
