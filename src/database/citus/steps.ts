import { type SQL, sql } from 'drizzle-orm'
import type { Column, Table } from '../../catalog/model.ts'
import { virtualColumn } from '../../catalog/virtual.ts'
import { failure, type Violation } from '../sql/checks.ts'
import { type Cells, type Condition, isCheck, type RowCheck, type RowSet, type RowSpec } from '../sql/spec.ts'
import { type Compiled, Param, type Statement, type StatementCache } from '../sql/statement.ts'
import { type Route, reachWorkers, routeOf } from './routing.ts'
import { bindForCitus, type CitusSpec, compileForCitus } from './statements.ts'

/** Sends statements in one round trip. It rejects if one fails. */
export type Send = (statements: Statement[], compiled: Compiled) => Promise<Cells[][]>

/** A cell of the row for which a statement is repeated. */
export const cellOfEach = (position: number) =>
  new Param(({ each }: { each: Cells }) => each[position] ?? null)

export const setOf = (rows: Cells[]): RowSet => ({ inline: new Param(() => JSON.stringify(rows)) })

/** The row whose key is in the cells of each, after the version. */
export const keyOfEach = ({ key }: Table): Condition => ({
  op: 'and',
  of: key.map((column, index) => ({ op: 'eq', column, value: cellOfEach(index + 1) })),
})

export function computedColumn(name: string, { type }: Pick<Column, 'type'>, value: SQL): Column {
  return virtualColumn(name, name, type, sql`(${value})`)
}

const withoutCheck = ({ check: _, ...column }: RowCheck): Column => column

/** The simple statements that stand in for one which Citus cannot run. They take their parameters from its source. */
export class Steps {
  readonly source: object
  /** The locks that steps of this transaction have taken, which need not be taken again. */
  readonly held: Set<string>
  readonly #cache: StatementCache
  readonly #role: string | undefined
  readonly #send: Send

  constructor(
    cache: StatementCache,
    role: string | undefined,
    source: object,
    held: Set<string>,
    send: Send,
  ) {
    this.held = held
    this.#cache = cache
    this.#role = role
    this.source = source
    this.#send = send
  }

  routeOf(spec: RowSpec): Route {
    return routeOf(spec, this.#compile({ spec }).tables, this.source)
  }

  reachesWorkers(spec: RowSpec): boolean {
    return reachWorkers(this.#compile({ spec }).tables)
  }

  /** A step has only some of the rows, so it checks none. */
  #compile({ spec, ...rest }: CitusSpec): Compiled {
    const columns = spec.columns.map((column) => (isCheck(column) ? withoutCheck(column) : column))
    const bare = { ...spec, columns, checks: undefined, exports: undefined }
    return compileForCitus(this.#cache, { spec: bare, ...rest }, this.#role)
  }

  async check(spec: RowSpec): Promise<void> {
    const compiled = compileForCitus(this.#cache, { spec }, this.#role)
    await this.#send([bindForCitus(compiled, this.source)], compiled)
  }

  async run(spec: RowSpec, route: Route = { kind: 'whole' }): Promise<Cells[]> {
    const compiled = this.#compile({ spec, pinned: route.kind === 'pinned' })
    return (await this.#send([bindForCitus(compiled, { ...this.source, ...route })], compiled)).flat()
  }

  /** Runs a statement once for each row, in their order and in one round trip. */
  async runEach(spec: CitusSpec, rows: Cells[]): Promise<Cells[][]> {
    if (rows.length === 0) return []
    const compiled = this.#compile(spec)
    return this.#send(
      rows.map((each) => bindForCitus(compiled, { ...this.source, each })),
      compiled,
    )
  }

  /** Fails the transaction, with the error that a statement's own check would have given. */
  async fail(violation: Violation): Promise<never> {
    const noFacts = sql`(select array[]::text[])`
    const compiled = this.#cache.build(sql`select ${failure(violation, noFacts)}`, undefined)
    await this.#send([bindForCitus(compiled, undefined)], compiled)
    throw new Error(`The statement for ${violation} did not fail.`)
  }
}
