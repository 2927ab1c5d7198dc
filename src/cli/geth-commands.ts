// The commands of geth's that Keelson lacks.

const REMEDIES = new Map([
  ['console', 'start the node, and then run `keelson attach`'],
  ['js', 'give the script to `keelson attach` on standard input'],
  ['removedb', 'delete keelson/chaindata in the data directory'],
  ['import-history', '`keelson import` reads era1 files'],
  ['copydb', 'use `keelson import --from DATADIR`'],
])

const THEIR_FLAGS = `account all attach block check.url check.version checkpoint contract delete-source dump-path end
  epoch incompletes iterative keep limit memory-limit nocode nostorage output raw refresh remove.chain remove.state rows
  server start summarize top`.split(/\s+/)

/** What to do in place of a command of geth's, or undefined if there is no advice. */
export function describeGethCommand(name: string): string | undefined {
  const remedy = REMEDIES.get(name)
  return remedy && `"${name}" is a geth command that Keelson lacks; ${remedy}`
}

export const isFlagOfLackingCommand = (name: string): boolean => THEIR_FLAGS.includes(name)
