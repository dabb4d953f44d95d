import { type SQL, sql } from 'drizzle-orm'
import { Kind, type ValueNode } from 'graphql'
import type { Column, ColumnType, Relation, Sight, Table } from '../../catalog/model.ts'
import { type Cell, encode, isFiniteCell } from '../../catalog/values.ts'
import { builtInType, virtualColumn } from '../../catalog/virtual.ts'
import { faultAt } from '../../database/expression-errors.ts'
import { callSql } from '../../database/sql/calls.ts'
import { expressionSql, type Names, placesOf, type Term, unrounded } from '../../database/sql/expression.ts'
import { cast, ref, throughRelations } from '../../database/sql/fragments.ts'
import type { Expression } from '../../database/sql/spec.ts'
import { Constant, type Exported, note, param, type Written } from '../../database/sql/statement.ts'
import { parseExpression } from '../../expression/parse.ts'
import { ExpressionFault, type Name } from '../../expression/tree.ts'
import { FUNCTIONS, TYPES } from '../../expression/vocabulary.ts'
import { badInput } from '../../support/errors.ts'
import { didYouMean } from '../../support/suggest.ts'
import { parameter } from '../../transaction/plan/steps.ts'
import { variableIn } from './binder.ts'
import { DROPPED_VARIABLE, ExpressionLiteral, NOT_IN_DOCUMENT } from './expression-literal.ts'
import type { Scope } from './scope.ts'
import { columnTypeOf } from './variables.ts'

/** Resolves the names in a client's expressions. */

/** What an expression is about. */
export interface Subject {
  table: Table
  /** The value of the scalar field that it is on. */
  self?: Column | undefined
}

/** `finish` may wrap its SQL. It is given a note that leads an error in the wrapper to the expression's start. */
export function bindExpression(
  scope: Scope,
  subject: Subject,
  literal: unknown,
  label: string,
  finish = (term: Term, _start: SQL) => term.sql,
): Expression {
  if (literal === null) throw badInput(`${label} is null. Give it an expression, or leave it out.`)
  if (!(literal instanceof ExpressionLiteral)) throw badInput(`${label}: ${NOT_IN_DOCUMENT}`)
  const written = { label, text: literal.text }
  const names = new Resolver(scope, subject, literal, written)
  try {
    const { tree, terms } = parseExpression(literal.text)
    scope.complexity.addTerms(terms)
    const term = expressionSql(tree, written, names)
    names.requireBindingsUsed()
    return {
      sql: finish(term, note({ written, at: 0 })),
      reads: [...names.reads],
      sees: names.sees,
    }
  } catch (fault) {
    throw fault instanceof ExpressionFault ? faultAt(written, fault.at, fault.message, fault.limit) : fault
  }
}

/** An expression that gives a column its value. */
export function bindAssigned(scope: Scope, table: Table, column: Column, literal: unknown): Expression {
  return bindExpression(scope, { table }, literal, `compute.${column.field}`, (term, start) =>
    unrounded(term, column, start),
  )
}

/** An export as a value of a column's type. */
export function exportedTerm(exported: Exported, column: Column): Term {
  return { sql: cast(param(exported), column), places: column.type.kind === 'decimal' ? undefined : 0 }
}

export function exportedValue(exported: Exported, column: Column): Expression {
  return { sql: unrounded(exportedTerm(exported, column), column), reads: [], sees: [] }
}

const LITERAL_TYPES: Partial<Record<Kind, ReturnType<typeof builtInType>>> = {
  [Kind.INT]: builtInType('decimal', 'numeric'),
  [Kind.FLOAT]: builtInType('decimal', 'numeric'),
  [Kind.STRING]: builtInType('text', 'text'),
  [Kind.BOOLEAN]: builtInType('boolean', 'bool'),
}

class Resolver implements Names {
  readonly reads = new Set<Column>()
  sees: Sight = []
  readonly #scope: Scope
  readonly #subject: Subject
  readonly #literal: ExpressionLiteral
  readonly #written: Written
  readonly #used = new Set<string>()

  constructor(scope: Scope, subject: Subject, literal: ExpressionLiteral, written: Written) {
    this.#scope = scope
    this.#subject = subject
    this.#literal = literal
    this.#written = written
  }

  #see(sight: Sight = []): void {
    this.sees = this.sees === 'all' || sight === 'all' ? 'all' : [...this.sees, ...sight]
  }

  column(path: Name[]): Term {
    const { self } = this.#subject
    if (self && path.length === 1 && path[0]?.name === 'this') {
      this.#see(self.sees)
      return { sql: ref(self) }
    }
    let { table } = this.#subject
    const relations: Relation[] = []
    for (const step of path.slice(0, -1)) {
      const relation = table.relations.find(({ field }) => field === step.name)
      if (!relation || relation.many) throw this.#unknown(table, step, true)
      relations.push(relation)
      table = relation.target
    }
    const last = path.at(-1) as Name
    const column = table.columns.find(({ field, hidden }) => field === last.name && !hidden)
    if (!column) throw this.#unknown(table, last, false)
    for (const own of relations[0]?.from ?? [column]) this.reads.add(own)
    if (relations.length === 0) return { sql: ref(column), places: placesOf(column.type) }
    this.#scope.complexity.addRelations(relations.length, relations.length)
    this.#see(relations.map(({ target }) => target))
    return { sql: throughRelations(relations, ref(column)) }
  }

  #unknown(table: Table, { name, at }: Name, wantsRelation: boolean): ExpressionFault {
    const relation = table.relations.find(({ field }) => field === name)
    if (relation?.many)
      return new ExpressionFault(at, `${name} leads to many rows. Use a filter with some, none or every.`)
    if (relation) return new ExpressionFault(at, `${name} is a relation. Add a dot and one of its columns.`)
    const { self, table: own } = this.#subject
    const known = wantsRelation
      ? table.relations.flatMap(({ field, many }) => (many ? [] : field))
      : [
          ...table.columns.flatMap(({ field, hidden }) => (hidden ? [] : field)),
          ...(self && table === own ? ['this'] : []),
        ]
    const variables = this.#scope.variables.names.map((each) => `$${each}`)
    const what = table.label
      ? `${table.label} has no ${wantsRelation ? 'relation' : 'column'} ${name}`
      : `There is no row here, and so no ${name}`
    return new ExpressionFault(
      at,
      `${what}. ${didYouMean(name, table === own && !wantsRelation ? [...known, ...variables] : known)}`,
    )
  }

  variable(use: Name): Term {
    this.#used.add(use.name)
    const bound = this.#literal.bindings.get(use.name)
    if (bound && bound.kind !== Kind.VARIABLE) return this.#constant(bound, use)
    const name = bound?.name.value ?? use.name
    const { binder, variables } = this.#scope
    const declared = variables.typeOf(name)
    if (!declared) {
      const known = [...variables.names, ...this.#literal.bindings.keys()].map((each) => `$${each}`)
      throw new ExpressionFault(
        use.at,
        `The operation declares no $${name}. ${didYouMean(`$${name}`, known)}`,
      )
    }
    const type = columnTypeOf(declared)
    if (!type)
      throw new ExpressionFault(
        use.at,
        `$${name} is an input object. Declare it as a scalar, a list or JSON.`,
      )
    const column = virtualColumn(name, `$${name}`, type)
    const [exported, written, site] = [binder.exported(name), this.#written, this.#scope.complexity.site()]
    const value =
      exported ??
      parameter(
        binder.input(({ variables, budget }) => {
          const sent = variableIn(variables, name)
          budget.size.addUse(site, sent)
          return cellFor(column, sent, written, use.at)
        }),
      )
    return { sql: cast(param(value), column), places: placesOf(type) }
  }

  #constant(node: ValueNode, { name, at }: Name): Term {
    const type = LITERAL_TYPES[node.kind]
    if (node.kind === Kind.NULL) return { sql: sql`null` }
    if (!type || !('value' in node))
      throw new ExpressionFault(at, `with.${name} must be a variable, a number, a string or a boolean.`)
    const isSmall = node.kind === Kind.INT && Math.abs(Number(node.value)) < 2 ** 31
    const column = virtualColumn(name, name, isSmall ? builtInType('int', 'int4') : type)
    return { sql: cast(param(new Constant(encode(column, node.value), true)), column) }
  }

  call({ name, at }: Name, args: Term[]): Term {
    const listed = this.#scope.catalog.functions.filter(
      ({ owner }) => !owner || owner === this.#subject.table,
    )
    const called = listed.find((each) =>
      [each.field, each.name, `${each.schema}.${each.name}`].includes(name),
    )
    if (!called) {
      const known = [...FUNCTIONS, ...listed.flatMap(({ field, volatile }) => (volatile ? [] : field))]
      throw new ExpressionFault(at, `An expression cannot call ${name}. ${didYouMean(name, known)}`)
    }
    const { field, volatile, value, returnsSet, owner } = called
    const fewest = called.args.filter(({ optional }) => !optional).length
    if (volatile)
      throw new ExpressionFault(
        at,
        `${field} is volatile, so it may write. Call it as a field, or declare it STABLE.`,
      )
    if (!value || returnsSet || called.isVoid)
      throw new ExpressionFault(at, `${field} does not return one value. Call it as a field.`)
    if (args.length < fewest || args.length > called.args.length)
      throw new ExpressionFault(at, `${field} takes (${called.args.map((each) => each.field).join(', ')}).`)
    for (const column of owner?.columns ?? []) this.reads.add(column)
    this.#see(called.sees)
    return {
      sql: callSql(
        called,
        new Map(called.args.slice(0, args.length).map((each, index) => [each, args[index] as Term])),
      ),
    }
  }

  /** Of the database's own types, those of enums and texts that a client can see in some column. */
  type({ name, at }: Name): ColumnType {
    const own = this.#scope.catalog.tables
      .flatMap(({ columns }) => columns.flatMap(({ type, hidden }) => (hidden ? [] : type)))
      .filter(({ kind, base }) => (kind === 'enum' || kind === 'text') && base.schema !== 'pg_catalog')
    const found = own.find(({ base }) => base.name === name)
    if (found) return found
    const known = [...TYPES.keys(), ...new Set(own.map(({ base }) => base.name))]
    throw new ExpressionFault(at, `${name} is not one of the listed types. ${didYouMean(name, known)}`)
  }

  requireBindingsUsed(): void {
    const unused = [...this.#literal.bindings.keys()].find((name) => !this.#used.has(name))
    if (unused)
      throw new ExpressionFault(
        0,
        `with has ${unused}, and the expression has no $${unused}. Use it, or remove it.`,
      )
  }
}

function cellFor(column: Column, value: unknown, written: Written, at: number): Cell {
  if (value === undefined)
    throw faultAt(written, at, `${column.name} was not sent. Send it, if only as null. ${DROPPED_VARIABLE}`)
  const cell = encode(column, value)
  if (!isFiniteCell(column, cell))
    throw faultAt(written, at, `${column.name} must be a finite number, and is ${cell}.`)
  return cell
}
