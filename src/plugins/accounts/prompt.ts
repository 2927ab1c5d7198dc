import { createInterface } from 'node:readline'
import { Writable } from 'node:stream'
import { KeelsonError } from '../../runtime/errors.ts'

/** Asks each question on standard error and reads its answer, which a terminal does not show. */
export async function askInSecret(questions: readonly string[], signal: AbortSignal): Promise<string[]> {
  const { stdin, stderr } = process
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() })
  const reader = createInterface({ input: stdin, output: nowhere, terminal: stdin.isTTY, historySize: 0, signal })
  const lines = reader[Symbol.asyncIterator]()
  const answers: string[] = []
  try {
    for (const question of questions) {
      stderr.write(question)
      const line = await lines.next()
      stderr.write('\n')
      if (line.done) throw new KeelsonError('NO_PASSWORD', 'no password was given: type one, or use --password FILE')
      answers.push(line.value)
    }
    return answers
  } finally {
    reader.close()
  }
}
