/** Insertions, deletions, replacements and swaps of neighbours. */
function editDistance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)]
  const at = (i: number, j: number): number => rows[i]?.[j] ?? Number.POSITIVE_INFINITY
  for (let i = 1; i <= a.length; i++) {
    const row = [i]
    rows.push(row)
    for (let j = 1; j <= b.length; j++) {
      const replaced = at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1)
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? at(i - 2, j - 2) + 1 : replaced
      row.push(Math.min(replaced, swapped, at(i - 1, j) + 1, at(i, j - 1) + 1))
    }
  }
  return at(a.length, b.length)
}

const bare = (word: string): string => word.toLowerCase().replace(/[-_.]/g, '')

/** The candidate that `word` is most likely a slip for. Case and separators are free. */
export function closest(word: string, candidates: Iterable<string>, maxEdits = word.length > 5 ? 2 : 1) {
  let best: string | undefined
  let limit = maxEdits
  const typed = bare(word)
  for (const candidate of candidates) {
    if (Math.abs(bare(candidate).length - typed.length) > limit) continue
    const distance = editDistance(typed, bare(candidate))
    if (distance > limit) continue
    best = candidate
    limit = distance - 1
  }
  return best
}

/** The end of an error message, or nothing. @example suggestion('prot', ['port']) // '; did you mean "port"?' */
export function suggestion(word: string, candidates: Iterable<string>): string {
  const meant = closest(word, candidates)
  return meant === undefined ? '' : `; did you mean "${meant}"?`
}
