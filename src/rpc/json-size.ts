/**
 * Whether the text has more commas and opening brackets than this. Every value but the outermost follows one, so it
 * bounds what parsing would allocate, at a small part of the cost. Those inside strings count too.
 */
export function hasMoreValuesThan(text: string, limit: number): boolean {
  if (text.length <= limit) return false
  let count = 0
  for (const mark of ',[{') {
    for (let at = text.indexOf(mark); at >= 0; at = text.indexOf(mark, at + 1)) if (++count > limit) return true
  }
  return false
}
