import { createHash } from 'node:crypto'
import { is, Placeholder, SQL, sql } from 'drizzle-orm'
import { PgDialect } from 'drizzle-orm/pg-core'
import { LRUCache } from 'lru-cache'
import type { Cell } from '../../catalog/values.ts'

export interface SqlText {
  text: string
  /** The text between the parameters. The driver knows a template again without reading it. */
  template?: TemplateStringsArray | undefined
}

/** SQL with the values of its parameters. The gateway's own are sent as `text`, and cast by the statement. */
export interface Statement extends SqlText {
  values: (Cell | { untyped: unknown })[]
}

/** A parameter in a statement's spec. It gets its value only as the statement is sent, so none can end up in SQL. */
export class Param {
  readonly #read: (source: never) => Cell
  /** Its position among the parameters of the spec that is being compiled. */
  slot = -1

  constructor(read: (source: never) => Cell) {
    this.#read = read
  }

  valueIn(source: unknown): Cell {
    return this.#read(source as never)
  }
}

/** SQL that is ready for its values. A user's Drizzle condition brings values of its own. */
export interface Compiled extends SqlText {
  params: (Param | { untyped: unknown })[]
}

export function bind({ text, template, params }: Compiled, source: unknown): Statement {
  return {
    text,
    template,
    values: params.map((each) => (each instanceof Param ? each.valueIn(source) : each)),
  }
}

export function param({ slot }: Param): SQL {
  return sql`${sql.placeholder(String(slot))}`
}

/** The statement that has a parameter between each two of these parts. */
export function textOf(raw: string[]): SqlText {
  const text = raw.reduce((before, part, index) => `${before}$${index}${part}`)
  return { text, template: Object.assign([...raw], { raw }) }
}

const UNCACHEABLE = '\0'

/** Spells out a spec, and collects its parameters. Tables, columns and relations stand by their ids. */
function shapeOf(node: unknown, params: Param[]): string {
  if (typeof node !== 'object' || node === null) return String(node)
  if (node instanceof Param) {
    if (params[node.slot] !== node) node.slot = params.push(node) - 1
    return `$${node.slot}`
  }
  if (node instanceof SQL) return UNCACHEABLE
  if ('id' in node) return String(node.id)
  let shape = '('
  if (Array.isArray(node)) {
    for (const item of node) shape += `${shapeOf(item, params)},`
  } else {
    const fields = node as Record<string, unknown>
    for (const name in fields)
      if (fields[name] !== undefined) shape += `${name}:${shapeOf(fields[name], params)},`
  }
  return `${shape})`
}

type Built = SqlText & { slots: (number | { untyped: unknown })[] }

const CACHE_CHARACTERS = 8_000_000

/**
 * Has Drizzle build each shape of statement once, so that plans with the same statements share their text.
 * A cache serves one catalog, whose ids its keys hold.
 */
export class StatementCache {
  readonly #dialect: PgDialect
  readonly #built = new LRUCache<string, Built>({
    maxSize: CACHE_CHARACTERS,
    sizeCalculation: ({ text }, shape) => text.length + shape.length,
  })

  /** A name is quoted unless it is plain and none of the server's `keywords`. */
  constructor(keywords: Set<string>) {
    const isPlain = (name: string) => /^[a-z_][a-z0-9_]*$/.test(name) && !keywords.has(name)
    this.#dialect = Object.assign(new PgDialect(), {
      escapeName: (name: string) => (isPlain(name) ? name : `"${name.replaceAll('"', '""')}"`),
      // No SQL holds a NUL, so the text can be cut at these.
      escapeParam: () => '\0',
    })
  }

  /**
   * Each role gets a text, and so a prepared statement, of its own. PostgreSQL checks some privileges only as it
   * parses or plans a statement, such as that to run a function which it inlines.
   */
  build(statement: SQL, role: string | undefined): Built {
    const query = this.#dialect.sqlToQuery(statement)
    const slots = query.params.map((each) => (is(each, Placeholder) ? Number(each.name) : { untyped: each }))
    const mark = role && `\n/* role ${createHash('sha256').update(role).digest('hex').slice(0, 32)} */`
    return { ...textOf((query.sql + (mark ?? '')).split('\0')), slots }
  }

  compile<Spec>(spec: Spec, build: (spec: Spec) => SQL, role?: string): Compiled {
    const params: Param[] = []
    const shape = shapeOf(spec, params) + (role ?? '')
    let built = this.#built.get(shape)
    if (!built) {
      built = this.build(build(spec), role)
      if (!shape.includes(UNCACHEABLE)) this.#built.set(shape, built)
    }
    const { text, template, slots } = built
    return {
      text,
      template,
      params: slots.map((slot) => (typeof slot === 'number' ? (params[slot] as Param) : slot)),
    }
  }
}
