// Preloaded into each thread of the victim. It dies at a chosen call to the file system, which no outside timing could hit.
const fs = require('node:fs')

const SPEC = process.env.KILL_TRAP
const { openSync, writevSync } = fs
const paths = new Map()
let trap

/** `pattern` is for the call's name and its path. The first `skips` moments that match are let by. */
function isDue(moment) {
  trap ??= fs.existsSync(SPEC) ? JSON.parse(fs.readFileSync(SPEC, 'utf8')) : undefined
  return trap !== undefined && new RegExp(trap.pattern).test(moment) && trap.skips-- === 0
}

function die(moment) {
  fs.writeSync(1, `trapped ${moment}\n`)
  process.kill(process.pid, 'SIGKILL')
}

fs.openSync = (path, ...rest) => {
  const file = openSync(path, ...rest)
  paths.set(file, path)
  return file
}

for (const name of ['writevSync', 'fdatasyncSync', 'renameSync', 'rmSync']) {
  const original = fs[name]
  fs[name] = (target, ...rest) => {
    const moment = `${name} ${paths.get(target) ?? target}`
    if (isDue(moment)) {
      // A write is torn.
      if (name === 'writevSync') {
        const bytes = Buffer.concat(rest[0])
        writevSync(target, [bytes.subarray(0, bytes.length >> 1)], rest[1])
      }
      die(moment)
    }
    const result = original(target, ...rest)
    if (isDue(moment)) die(moment)
    return result
  }
}
require('node:module').syncBuiltinESMExports()
