import { type SQL, sql } from 'drizzle-orm'
import type { Column, ColumnType } from '../../catalog/model.ts'
import type { Name, Tree, TypeName } from '../../expression/tree.ts'
import { FUNCTIONS, SPECIAL_FUNCTIONS, UNTYPED_FUNCTIONS } from '../../expression/vocabulary.ts'
import { failure } from './checks.ts'
import { cast, integer, list } from './fragments.ts'
import { Constant, note, param, type Written } from './statement.ts'

/** A part of an expression as SQL, which needs no brackets around it. */
export interface Term {
  sql: SQL
  /** The most decimal places that it can have, if it is a number and that is known. */
  places?: number | undefined
  /** It is a string, which has no type until it is used. */
  isLiteral?: boolean
}

/** What the names in an expression stand for. Each throws an `ExpressionFault` if it has no such name. */
export interface Names {
  column(path: Name[]): Term
  variable(name: Name): Term
  /** A function of the database's own. */
  call(name: Name, args: Term[]): Term
  /** A type of the database's own. */
  type(name: Name): ColumnType
}

export function placesOf({ kind, scale }: ColumnType): number | undefined {
  return kind === 'int' || kind === 'bigint' ? 0 : kind === 'decimal' ? scale : undefined
}

const WHOLE_TYPES = ['int2', 'int4', 'int8']
const WHOLE_FUNCTIONS = [
  'cardinality',
  'length',
  'strpos',
  'jsonb_array_length',
  'array_position',
  'floor',
  'ceil',
]

function most(terms: Term[]): number | undefined {
  return terms.some(({ places }) => places === undefined)
    ? undefined
    : Math.max(...terms.map(({ places = 0 }) => places))
}

function placesIn(tree: Tree, terms: Term[]): number | undefined {
  const [left, right] = terms.map(({ places }) => places)
  switch (tree.kind) {
    case 'number':
      return /e/i.test(tree.digits) ? undefined : (tree.digits.split('.')[1]?.length ?? 0)
    case 'constant':
      return tree.word === 'null' ? 0 : undefined
    case 'prefix':
      return left
    case 'infix':
      if (tree.operator === '*') return left === undefined || right === undefined ? undefined : left + right
      return ['+', '-', '%'].includes(tree.operator) ? most(terms) : undefined
    case 'case': {
      const branches = terms.slice(Number(tree.hasSubject))
      return most(branches.filter((_, index) => index % 2 === 1 || index === branches.length - 1))
    }
    case 'cast':
      return WHOLE_TYPES.includes(tree.type.name) ? 0 : undefined
    case 'call': {
      const [name, digits] = [tree.name.toLowerCase(), tree.operands[1]]
      if (name === 'round' || name === 'trunc')
        return digits ? (digits.kind === 'number' ? Number(digits.digits) : undefined) : 0
      return WHOLE_FUNCTIONS.includes(name)
        ? 0
        : [...SPECIAL_FUNCTIONS, 'abs'].includes(name)
          ? most(terms)
          : undefined
    }
    default:
      return undefined
  }
}

function castSql(value: SQL, type: TypeName, names: Names): SQL {
  const { name, modifiers, isArray } = type
  if (type.isOwn) return cast(value, { type: { ...names.type(type), dimensions: Number(isArray) } })
  const declared = `${name}${modifiers.length > 0 ? `(${modifiers.join(', ')})` : ''}${isArray ? '[]' : ''}`
  return sql`${value}::${sql.raw(declared)}`
}

/**
 * Builds the SQL of an expression. Its strings become parameters, its names are those that `names` gives, and all
 * else is the parser's own words. Notes say where each part comes from, so that PostgreSQL's errors can be placed.
 */
export function expressionSql(tree: Tree, written: Written, names: Names): Term {
  const termOf = (tree: Tree): Term => {
    const here = note({ written, at: tree.at })
    if (tree.kind === 'name' || tree.kind === 'variable') {
      const term = tree.kind === 'name' ? names.column(tree.path) : names.variable(tree)
      return { ...term, sql: sql`${here}${term.sql}` }
    }
    const terms = tree.operands.map(termOf)
    if (tree.kind === 'call' && !FUNCTIONS.includes(tree.name.toLowerCase())) {
      const term = names.call(tree, terms)
      return { ...term, sql: sql`${here}${term.sql}` }
    }
    const parts = terms.map((term) => term.sql)
    return {
      sql:
        tree.kind === 'cast'
          ? castSql(sql`${parts[0]}${here}`, tree.type, names)
          : operationSql(tree, parts, here),
      places: placesIn(tree, terms),
      isLiteral: tree.kind === 'string',
    }
  }
  const term = termOf(tree)
  return { ...term, sql: sql`${note({ written, at: 0 })}${term.sql}${note()}` }
}

function operationSql(
  tree: Exclude<Tree, { kind: 'name' | 'variable' | 'cast' }>,
  parts: SQL[],
  here: SQL,
): SQL {
  const [first, second, third] = parts
  const operator = 'operator' in tree ? sql`${here}${sql.raw(tree.operator)}` : here
  // Where any type would do, PostgreSQL infers none for a parameter.
  const typed = () =>
    parts.map((part, index) => (tree.operands[index]?.kind === 'string' ? sql`${part}::text` : part))
  switch (tree.kind) {
    case 'number':
      return sql`${here}${sql.raw(tree.digits)}`
    case 'string':
      return sql`${here}${param(new Constant(tree.value, true))}`
    case 'constant':
      return sql`${here}${sql.raw(tree.word)}`
    case 'prefix':
      return sql`(${operator} ${first})`
    case 'infix':
      return sql`(${sql.join(parts, sql` ${operator} `)})`
    case 'postfix':
      return sql`(${tree.operator.endsWith('null') ? typed()[0] : first} ${operator})`
    case 'between':
      return sql`(${first} ${operator} ${second} and ${third})`
    case 'in':
      return sql`(${first} ${operator} (${list(parts.slice(1))}))`
    case 'any':
      return sql`(${first} ${operator}(${second}))`
    case 'case':
      return sql`${here}case${caseSql(tree, parts)} end`
    case 'array':
      return sql`${here}array[${list(parts)}]`
    case 'subscript':
      return sql`((${first})${here}[${second}])`
    case 'extract':
      return sql`${here}extract(${sql.raw(tree.field)} from ${first})`
    case 'call': {
      const name = FUNCTIONS.find((each) => each === tree.name.toLowerCase()) as string
      // Without its schema, the name could lead to a function of the database's own that the config does not list.
      const called = SPECIAL_FUNCTIONS.includes(name)
        ? name
        : `pg_catalog.${name === 'trim' ? 'btrim' : name}`
      return sql`${here}${sql.raw(called)}(${list(UNTYPED_FUNCTIONS.includes(name) ? typed() : parts)})`
    }
  }
}

function caseSql({ hasSubject, hasElse }: { hasSubject: boolean; hasElse: boolean }, parts: SQL[]): SQL {
  const words = parts.map((part, index) => {
    if (hasSubject && index === 0) return sql` ${part}`
    if (hasElse && index === parts.length - 1) return sql` else ${part}`
    return (index - Number(hasSubject)) % 2 === 0 ? sql` when ${part}` : sql` then ${part}`
  })
  return sql.join(words)
}

/** A value for a column, which fails if PostgreSQL would round it. `start` notes where the value comes from. */
export function unrounded({ sql: given, places, isLiteral }: Term, column: Column, start = sql``): SQL {
  const kept = placesOf(column.type)
  if (kept === undefined || (places !== undefined && places <= kept)) return given
  const value = isLiteral ? cast(given, column) : given
  // A float keeps all its digits only by way of text. The difference is NaN for a number that is not finite.
  const differs = (number: SQL) =>
    sql`${number}::text::numeric - round(${number}::numeric, ${integer(kept)}) <> 0`
  const wouldRound =
    column.type.dimensions > 0
      ? sql`exists (select from unnest(v) as each(e) where ${differs(sql`e`)})`
      : differs(sql`v`)
  const fails = failure(
    'wouldRound',
    sql`array[${param(new Constant(column.field, true))}::text, (${integer(kept)})::text, left(v::text, 0)]`,
  )
  return sql`${start}(select v from (select ${value} offset 0) as computed(v)${start}\n    where case when ${wouldRound} then ${fails} else true end)${note()}`
}
