import { Script } from 'node:vm'

/** Carries a bigint through `JSON.stringify`. No text from a node can hold it by chance. */
const BIGINT_MARK = `bigint-${Math.random()}:`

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

/** JSON, for other programs to read, with every digit of a bigint. */
export function toJsonText(value: unknown): string {
  const text = JSON.stringify(value, (_, item) => (typeof item === 'bigint' ? BIGINT_MARK + item : item), 2)
  return text?.replace(new RegExp(`"${BIGINT_MARK}(-?\\d+)"`, 'g'), '$1') ?? String(value)
}
