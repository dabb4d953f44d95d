import { MIMEType } from 'node:util'
import { LRUCache } from 'lru-cache'

export const PLAIN_JSON = 'application/json'
/** The media type of GraphQL over HTTP, under which a request that is not valid gets a 4xx status. */
export const STRICT_JSON = 'application/graphql-response+json'

/** The media types of replies, in the order in which they are tried. A reply is whole, so JSON comes first. */
const OFFERED = [
  [PLAIN_JSON, STRICT_JSON],
  ['multipart/mixed', 'text/event-stream'],
] as const

export type MediaType = (typeof OFFERED)[number][number]

/** One member of an `Accept` header, such as `application/*;q=0.5`. */
interface MediaRange {
  pattern: string
  weight: number
  position: number
}

/** The text between commas. A comma in quotes does not count. */
const MEMBERS = /(?:[^",]|"(?:[^"\\]|\\.?)*"?)+/g

/** Undefined for a member that no reply can match, because it is malformed or asks for another charset. */
function parseRange(text: string, position: number): MediaRange | undefined {
  try {
    const { essence, params } = new MIMEType(text)
    if (!/^utf-?8$/i.test(params.get('charset') ?? 'utf-8')) return undefined
    const weight = Number(params.get('q') ?? 1)
    return { pattern: essence, weight: Number.isNaN(weight) ? 1 : weight, position }
  } catch {
    return undefined
  }
}

/** Of the ranges that match a type, the most specific one gives its weight (RFC 9110, section 12.5.1). */
function rangeFor(type: MediaType, ranges: MediaRange[]): MediaRange | undefined {
  return [type, type.replace(/\/.*/, '/*'), '*/*']
    .map((wanted) => ranges.find(({ pattern }) => pattern === wanted))
    .find((range) => range !== undefined)
}

/** Each kind of client sends the same header every time. */
const choices = new LRUCache<string, MediaType>({
  maxSize: 20_000,
  sizeCalculation: (_, accept) => accept.length,
})

/** The media type in which to answer a request with this `Accept` header, or undefined if there is none. */
export function chooseMediaType(accept: string | null | undefined): MediaType | undefined {
  if (!accept) return PLAIN_JSON
  const known = choices.get(accept)
  const type = known ?? negotiate(accept)
  if (!known) choices.set(accept, type)
  return type
}

function negotiate(accept: string): MediaType | undefined {
  const members = accept.replace(/\s/g, '').match(MEMBERS) ?? []
  const ranges = members.flatMap((text, position) => parseRange(text, position) ?? [])
  for (const types of OFFERED) {
    const [best] = types
      .flatMap((type) => {
        const range = rangeFor(type, ranges)
        return range && range.weight > 0 ? { type, ...range } : []
      })
      .sort((a, b) => b.weight - a.weight || a.position - b.position)
    if (best) return best.type
  }
  return undefined
}
