import { createHash } from 'node:crypto'
import { SQL, sql } from 'drizzle-orm'
import { PgDialect } from 'drizzle-orm/pg-core'
import { LRUCache } from 'lru-cache'
import type { Table } from '../../catalog/model.ts'
import type { Cell } from '../../catalog/values.ts'

export interface SqlText {
  text: string
  /** The text between the parameters. The driver knows a template again without reading it. */
  template?: TemplateStringsArray | undefined
}

/** A value that is part of a statement: a string in an expression, or one from a user's Drizzle condition. */
export class Constant {
  readonly value: unknown
  /** PostgreSQL reads it as it would a string in quotes, as whatever type fits there. */
  readonly isLiteral: boolean

  constructor(value: unknown, isLiteral: boolean) {
    this.value = value
    this.isLiteral = isLiteral
  }
}

/** SQL with the values of its parameters. The gateway's own are sent as `text`, and cast by the statement. */
export interface Statement extends SqlText {
  values: (Cell | Constant)[]
  /** Its text has a value in it, so it is not worth preparing. */
  once?: boolean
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

/** The latest value of each export, by its setting. */
export type Exports = Map<string, Cell>

/** A value that an earlier statement has left in a transaction-local setting, and that the gateway has not seen. */
export class Exported extends Param {
  readonly setting: string
  /** A setting cannot be null, so then it is empty, and any value has a character before it. */
  readonly nullable: boolean
  /** It has a value for each of any number of rows, as a JSON array. */
  readonly list: boolean

  constructor(number: number, nullable: boolean, list: boolean) {
    super(({ exports }: { exports: Exports }) => exports.get(this.setting) ?? null)
    this.setting = `lockgate.export_${number}`
    this.nullable = nullable
    this.list = list
  }

  get text(): string {
    const setting = `current_setting('${this.setting}')`
    return this.nullable ? `substr(nullif(${setting}, ''), 2)` : setting
  }

  settingFor(cell: Cell): string {
    return cell === null ? '' : this.nullable ? `=${cell}` : cell
  }
}

/** An expression in a document, with the name of the argument that it is in. */
export interface Written {
  label: string
  text: string
}

/** Says what the SQL that follows it comes from, and adds nothing to the text. */
export class Note {
  readonly about: { written: Written; at: number } | { table: Table } | undefined

  constructor(about?: Note['about']) {
    this.about = about
  }
}

export const note = (about?: Note['about']) => sql`${sql.param(new Note(about))}`

/** SQL that is ready for its values. */
export interface Compiled extends SqlText {
  params: (Param | Constant)[]
  /** The places in the text from which on it stands for a part of an expression, or again for none. */
  origins: { offset: number; written?: Written; at?: number }[]
  exported: Exported[]
  /** The tables in its subqueries. */
  tables: Table[]
}

export function bind({ text, template, params }: Compiled, source: unknown): Statement {
  return {
    text,
    template,
    values: params.map((each) => (each instanceof Param ? each.valueIn(source) : each)),
  }
}

export function param(value: Param | Constant): SQL {
  return sql`${sql.param(value)}`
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
  if (node instanceof Exported) return `${node.text}${node.list}`
  if (node instanceof Param) {
    if (params[node.slot] !== node) node.slot = params.push(node) - 1
    return `$${node.slot}`
  }
  if (node instanceof SQL) return UNCACHEABLE
  if ('id' in node) return 'computed' in node && node.computed ? UNCACHEABLE : String(node.id)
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

/** Another spec of the same shape has its own parameters at the same `slots`. */
type Built = Omit<Compiled, 'params'> & { slots: (number | Constant | Exported)[] }

/** Joins the parts of a text with what stands between them. */
function assemble([first = '', ...parts]: string[], between: unknown[], bindsExports: boolean): Compiled {
  const raw = [first]
  const found: Omit<Compiled, keyof SqlText> = { params: [], origins: [], exported: [], tables: [] }
  let offset = first.length
  for (const [index, item] of between.entries()) {
    let text = parts[index] ?? ''
    if (item instanceof Exported) found.exported.push(item)
    if (item instanceof Note) {
      if (item.about && 'table' in item.about) found.tables.push(item.about.table)
      else found.origins.push({ offset, ...item.about })
    } else if (item instanceof Exported && !bindsExports) text = item.text + text
    else {
      found.params.push(item instanceof Param || item instanceof Constant ? item : new Constant(item, false))
      offset += `$${found.params.length}`.length
      raw.push('')
    }
    raw[raw.length - 1] += text
    offset += text.length
  }
  return { ...textOf(raw), ...found }
}

const CACHE_CHARACTERS = 8_000_000

/**
 * Has Drizzle build each shape of statement once, so that plans with the same statements share their text.
 * A cache serves one catalog, whose ids its keys hold.
 */
export class StatementCache {
  readonly #dialect: PgDialect
  readonly #bindsExports: boolean
  readonly #built = new LRUCache<string, Built>({
    maxSize: CACHE_CHARACTERS,
    sizeCalculation: ({ text }, shape) => text.length + shape.length,
  })

  /**
   * A name is quoted unless it is plain and none of the server's `keywords`. With `bindsExports`, an export is a
   * parameter like any other, for a database in which one statement cannot see the settings that another makes.
   */
  constructor(keywords: Set<string>, bindsExports = false) {
    this.#bindsExports = bindsExports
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
  build(statement: SQL, role: string | undefined): Compiled {
    const query = this.#dialect.sqlToQuery(statement)
    const mark = role && `\n/* role ${createHash('sha256').update(role).digest('hex').slice(0, 32)} */`
    return assemble((query.sql + (mark ?? '')).split('\0'), query.params, this.#bindsExports)
  }

  compile<Spec>(spec: Spec, build: (spec: Spec) => SQL, role?: string): Compiled {
    const params: Param[] = []
    const shape = shapeOf(spec, params) + (role ?? '')
    const known = this.#built.get(shape)
    if (known) {
      const { slots, ...rest } = known
      return {
        ...rest,
        params: slots.map((slot) => (typeof slot === 'number' ? (params[slot] as Param) : slot)),
      }
    }
    const compiled = this.build(build(spec), role)
    const { params: own, ...rest } = compiled
    if (!shape.includes(UNCACHEABLE))
      this.#built.set(shape, {
        ...rest,
        slots: own.map((each) => (each instanceof Constant || each instanceof Exported ? each : each.slot)),
      })
    return compiled
  }
}
