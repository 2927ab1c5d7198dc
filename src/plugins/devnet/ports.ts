import { createServer } from 'node:net'
import { MAX_PORT } from '../../plugin/index.ts'
import { listen } from '../../rpc/transports/http-server.ts'
import { codeOf } from '../../runtime/errors.ts'

const MAX_STEPS = 100

/** The first port from `first` on that can be bound and is not `reserved`, or else 0, which leaves it to the system. */
export async function firstFreePort(host: string, first: number, reserved: readonly unknown[] = []): Promise<number> {
  for (let port = first; port < first + MAX_STEPS && port <= MAX_PORT; port++) {
    if (reserved.includes(port)) continue
    try {
      await (await listen(createServer(), { host, port })).close()
      return port
    } catch (error) {
      // The node will meet the same fault, and explain it.
      if (codeOf(error) !== 'EADDRINUSE') return port
    }
  }
  return 0
}
