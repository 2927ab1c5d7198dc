import { existsSync } from 'node:fs'
import { createServer } from 'node:net'
import { delimiter, join } from 'node:path'
import { onTestFinished, test } from 'vitest'

/** The first of these programs on the path. Debian puts servers in /usr/sbin, which users' paths lack. */
export function findProgram(...names: string[]): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find((path) => existsSync(path))
}

/** A test that is skipped, by name, if the program that it needs was not found. */
export function testNeeding(what: string, found: string | undefined) {
  return (name, body) =>
    test(name, (context) => {
      if (found) return body(context)
      console.warn(`Skipped "${name}": it needs ${what}`)
      context.skip()
    })
}

/** A loopback port that stays taken until the running test ends. */
export async function takenPort(): Promise<number> {
  const server = createServer()
  await new Promise((listening) => server.listen(0, '127.0.0.1', listening))
  onTestFinished(() => void server.close())
  return server.address().port
}
