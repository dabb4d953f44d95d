import { createHash } from 'node:crypto'
import { is, Placeholder, SQL, sql } from 'drizzle-orm'
import { PgDialect } from 'drizzle-orm/pg-core'
import { LRUCache } from 'lru-cache'
import type { Cell } from '../../catalog/values.ts'

/** SQL text with its parameters. The gateway's own are sent as `text`, and cast by the statement. */
export interface Statement {
  text: string
  /** The text between the parameters. The driver knows a template again without reading it. */
  template?: TemplateStringsArray
  values: (Cell | { untyped: unknown })[]
}

/** A value inside a statement's spec. Builders cannot read it, so it can only become a parameter. */
export class Bound {
  readonly #value: Cell
  /** Its position among the values of the spec that is being compiled. */
  slot = -1

  constructor(value: Cell) {
    this.#value = value
  }

  /** Adds itself to a spec's values, once however often the spec mentions it. */
  static collect(bound: Bound, all: Bound[]): number {
    if (all[bound.slot] !== bound) bound.slot = all.push(bound) - 1
    return bound.slot
  }

  static read(bound: Bound | undefined): Cell {
    return bound ? bound.#value : null
  }
}

export function param(bound: Bound): SQL {
  return sql`${sql.placeholder(String(bound.slot))}`
}

const UNCACHEABLE = '\0'

/** Spells out everything in a spec but its values. Tables, columns and relations stand by their ids. */
function shapeOf(node: unknown, values: Bound[]): string {
  if (typeof node !== 'object' || node === null) return String(node)
  if (node instanceof Bound) return `$${Bound.collect(node, values)}`
  if (node instanceof SQL) return UNCACHEABLE
  if ('id' in node) return String(node.id)
  let shape = '('
  if (Array.isArray(node)) {
    for (const item of node) shape += `${shapeOf(item, values)},`
  } else {
    const fields = node as Record<string, unknown>
    for (const name in fields)
      if (fields[name] !== undefined) shape += `${name}:${shapeOf(fields[name], values)},`
  }
  return `${shape})`
}

/** Marks each parameter with a NUL, which no SQL holds, so that the text can be cut there. */
const dialect = Object.assign(new PgDialect(), { escapeParam: () => '\0' })
type Compiled = Omit<Statement, 'values'> & { slots: (number | { untyped: unknown })[] }

/** The statement that has a parameter between each two of these parts. */
export function textOf(raw: string[]): Omit<Statement, 'values'> {
  const text = raw.reduce((before, part, index) => `${before}$${index}${part}`)
  return { text, template: Object.assign([...raw], { raw }) }
}

function markFor(role: string | undefined): string {
  return role === undefined
    ? ''
    : ` /* role ${createHash('sha256').update(role).digest('hex').slice(0, 32)} */`
}

const CACHE_CHARACTERS = 8_000_000

/** Has Drizzle build each shape of statement once. A cache serves one catalog, whose ids its keys hold. */
export class StatementCache {
  readonly #compiled = new LRUCache<string, Compiled>({
    maxSize: CACHE_CHARACTERS,
    sizeCalculation: ({ text }, shape) => text.length + shape.length,
  })

  /**
   * Each role gets a text, and so a prepared statement, of its own. PostgreSQL checks some privileges only as it
   * parses or plans a statement, such as that to run a function which it inlines.
   */
  compile<Spec>(spec: Spec, build: (spec: Spec) => SQL, role?: string): Statement {
    const values: Bound[] = []
    const shape = shapeOf(spec, values) + (role ?? '')
    let compiled = this.#compiled.get(shape)
    if (!compiled) {
      const query = dialect.sqlToQuery(build(spec))
      const slots = query.params.map((each) =>
        is(each, Placeholder) ? Number(each.name) : { untyped: each },
      )
      compiled = { ...textOf((query.sql + markFor(role)).split('\0')), slots }
      if (!shape.includes(UNCACHEABLE)) this.#compiled.set(shape, compiled)
    }
    const { text, template, slots } = compiled
    return {
      text,
      template,
      values: slots.map((slot) => (typeof slot === 'number' ? Bound.read(values[slot]) : slot)),
    }
  }
}
