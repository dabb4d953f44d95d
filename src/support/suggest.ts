import { closest } from 'fastest-levenshtein'

/** A sentence that offers the valid spelling nearest to `word`. */
export function didYouMean(word: string, valid: readonly string[]): string {
  if (valid.length === 0) return 'There are none to choose from.'
  const folded = valid.map((each) => each.toLowerCase())
  return `Did you mean "${valid[folded.indexOf(closest(word.toLowerCase(), folded))]}"?`
}
