import { ExactNumber } from './exact-json.ts'

/** Those of a token. No number in them is rounded: one that a double cannot hold is an `ExactNumber`. */
export type Claims = Record<string, unknown>

/** A dot in `path` either leads into a nested claim or is part of a name, as in a URL. Every reading is tried. */
function nestedClaim(value: unknown, path: string): unknown {
  if (typeof value !== 'object' || value === null || value instanceof ExactNumber) return undefined
  const member = (name: string): unknown =>
    Object.hasOwn(value, name) ? Reflect.get(value, name) : undefined
  for (const { index } of path.matchAll(/\./g)) {
    const found = nestedClaim(member(path.slice(0, index)), path.slice(index + 1))
    if (found !== undefined) return found
  }
  return member(path) ?? undefined
}

/** A claim whose name is the whole path comes before any nested one. A null counts as absent. */
export function claimAt(claims: Claims, path: string): unknown {
  return (Object.hasOwn(claims, path) ? claims[path] : undefined) ?? nestedClaim(claims, path)
}
