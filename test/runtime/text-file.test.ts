import { readdirSync, readFileSync, statSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { writeFileAtomically } from '../../src/runtime/atomic-file.ts'
import { readTextFile } from '../../src/runtime/text-file.ts'
import { SAVED_FORMS, temporaryFile } from '../support/saved-forms.ts'
import { temporaryFolder } from '../support/temporary.ts'
import { thrownBy } from '../support/thrown.ts'

const read = (path, maxBytes = undefined) => readTextFile(path, { what: 'notes file', maxBytes })

test.each(Object.entries(SAVED_FORMS))('text reads the same as %s', (_, save) => {
  for (const text of ['name = "Zoë ✓"\n\nport = 1\n', 'x', '']) expect(read(temporaryFile(save(text)))).toBe(text)
})

test('a file may reach its limit and not pass it', () => {
  const path = temporaryFile('x'.repeat(200_000))
  expect(read(path, 200_000)).toHaveLength(200_000)
  expect(thrownBy(() => read(path, 199_999)).code).toBe('FILE_TOO_LARGE')
})

test('errors name the file and the cause', () => {
  const folder = temporaryFolder()
  for (const [path, code, cause] of [
    [join(folder, 'absent'), 'FILE_NOT_FOUND', 'does not exist'],
    [folder, 'FILE_UNREADABLE', 'is a folder'],
    [temporaryFile(Buffer.from('Zoë!', 'latin1')), 'FILE_NOT_TEXT', 'save it as UTF-8'],
    [temporaryFile('ab\0\0'), 'FILE_NOT_TEXT', 'save it as UTF-8'],
  ]) {
    const error = thrownBy(() => read(path))
    expect(error.code).toBe(code)
    expect(error.message).toContain(`notes file ${path}`)
    expect(error.message).toContain(cause)
  }
})

test('an atomic write is private, and a failed one leaves the old file alone', () => {
  const path = join(temporaryFolder(), 'new', 'file')
  writeFileAtomically(path, ['old ', Buffer.from('text')])
  expect(() => writeFileAtomically(path, ['new', null])).toThrow()
  expect(readFileSync(path, 'utf8')).toBe('old text')
  expect(readdirSync(dirname(path))).toEqual(['file'])
  expect([path, dirname(path)].map((made) => statSync(made).mode & 0o777)).toEqual([0o600, 0o700])
})
