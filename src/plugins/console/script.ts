import { Script } from 'node:vm'

function compiles(code: string, filename: string): Script | undefined {
  try {
    return new Script(code, { filename })
  } catch {
    return undefined
  }
}

/** Code with `await` has to be a function's body, which gives no value unless its last statement is returned. */
function compileAwaiting(code: string, filename: string): Script | undefined {
  const body = code.replace(/[\s;]+$/, '')
  const statementStarts = [0, ...[...body.matchAll(/[;\n}]/g)].map(({ index }) => index + 1)]
  for (const start of statementStarts) {
    const script = compiles(`(async () => {${body.slice(0, start)};return (${body.slice(start)}\n)})()`, filename)
    if (script) return script
  }
  return compiles(`(async () => {${body}\n})()`, filename)
}

/** Runs code in the global scope, and gives the value of its last statement. */
export async function runScript(code: string, filename: string): Promise<unknown> {
  const awaiting = /\bawait\b/.test(code) ? compileAwaiting(code, filename) : undefined
  return (awaiting ?? new Script(code, { filename })).runInThisContext()
}
