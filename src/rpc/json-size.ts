/**
 * How many commas and opening brackets the text has, counting no further than one past the limit. Every value but the
 * outermost follows one, so it bounds what parsing would allocate, at a small part of the cost. Those inside strings count too.
 */
export function countValues(text: string, limit: number): number {
  let count = 0
  for (const mark of ',[{') {
    for (let at = text.indexOf(mark); at >= 0; at = text.indexOf(mark, at + 1)) if (++count > limit) return count
  }
  return count
}

export function hasMoreValuesThan(text: string, limit: number): boolean {
  return text.length > limit && countValues(text, limit) > limit
}
