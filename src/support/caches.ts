import { LRUCache } from 'lru-cache'

/** A parsed document, with its plans, takes some hundred times the memory of its text. */
const CACHED_CHARACTERS = 1_000_000
const ENTRY_CHARACTERS = 1500

/** A cache by the text of a document, bounded by how much text it holds. */
export function boundedByText<Value extends object>(): LRUCache<string, Value> {
  return new LRUCache({
    maxSize: CACHED_CHARACTERS,
    sizeCalculation: (_, text) => text.length + ENTRY_CHARACTERS,
  })
}
