import { expect, test } from 'vitest'

/** Each row is a name, a limit, what tries a size, and what the error one past the limit must say. */
export function testEdges(rows) {
  test.each(rows)('%s: %i and no more', async (_, limit, attempt, refusal) => {
    await attempt(limit)
    await expect((async () => attempt(limit + 1))()).rejects.toThrow(refusal)
  })
}

export const many = (count, item) => Array(count).fill(item)
