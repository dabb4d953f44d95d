import anyAscii from 'any-ascii'
import pluralize from 'pluralize'

const SPELLABLE = /^(?!__)[A-Za-z_][A-Za-z0-9_]*$/

export function isGraphQLName(name: string): boolean {
  return SPELLABLE.test(name)
}

/** True if turning `name` into a GraphQL name does more than change its case and separators. */
export function needsRespelling(name: string): boolean {
  return !/^[_\s-]*[A-Za-z][\w\s-]*$/.test(name)
}

/** Changes only what GraphQL cannot spell. */
export function spellable(text: string): string {
  const name = anyAscii(text).replace(/\W/g, '_').replace(/^__+/, '_')
  return /^[A-Za-z_]/.test(name) ? name : `_${name}`
}

export function words(name: string): string[] {
  return anyAscii(name)
    .replace(/([a-z0-9])([A-Z])/g, '$1 $2')
    .replace(/([A-Z])([A-Z][a-z]{2})/g, '$1 $2')
    .split(/[_\s-]+/)
    .filter(Boolean)
    .map((word) => word.toLowerCase())
}

export function upperFirst(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1)
}

export function camelCase(name: string): string {
  const parts = words(name).map((word, index) => (index === 0 ? word : upperFirst(word)))
  return spellable(parts.join(''))
}

export function pascalCase(name: string): string {
  return upperFirst(camelCase(name))
}

function inflect(name: string, change: (word: string) => string): string {
  const all = words(name)
  return camelCase([...all.slice(0, -1), change(all.at(-1) ?? '') || (all.at(-1) ?? '')].join(' '))
}

export function singular(name: string): string {
  return inflect(name, pluralize.singular)
}

/** Ends in `List` where the plural equals the singular. */
export function plural(name: string): string {
  const many = inflect(name, (word) => pluralize.plural(pluralize.singular(word)))
  return many === singular(name) ? `${many}List` : many
}

/** A set of names in which a latecomer gets `_` appended until it is free. */
export class Namespace {
  readonly #taken: Set<string>

  constructor(builtIn: Iterable<string> = []) {
    this.#taken = new Set(builtIn)
  }

  copy(): Namespace {
    return new Namespace(this.#taken)
  }

  claim(wanted: string, onCollision?: (given: string) => void): string {
    // GraphQL reserves names that start with two underscores.
    let name = wanted === '_' && this.#taken.has(wanted) ? '_x' : wanted
    while (this.#taken.has(name)) name += '_'
    this.#taken.add(name)
    if (name !== wanted) onCollision?.(name)
    return name
  }
}
