import { LRUCache } from 'lru-cache'
import type { Column, Table } from '../../catalog/model.ts'
import type { Command } from '../../database/session.ts'
import { checkTypesSql, mayChangeType } from '../../database/sql/column-types.ts'
import { assignmentsOf } from '../../database/sql/inputs.ts'
import type { Spec } from '../../database/sql/spec.ts'
import type { StatementCache } from '../../database/sql/statement.ts'
import { groupBy } from '../../support/group-by.ts'

interface Typed {
  name: string
  columns: { table: Table; column: Column }[]
}

const CACHE_CHARACTERS = 2_000_000

/** Makes the statement that ends a batch, which fails if a column that the batch reads or writes has another type now. */
export class TypeChecks {
  readonly #statements: StatementCache
  readonly #typed = new WeakMap<Spec, Typed>()
  readonly #commands = new LRUCache<string, Command & { size: number }>({
    maxSize: CACHE_CHARACTERS,
    sizeCalculation: ({ size }) => size,
  })

  constructor(statements: StatementCache) {
    this.#statements = statements
  }

  commandFor(specs: Spec[], role: string | undefined): Command | undefined {
    let name = ''
    for (const spec of specs) name += this.#typedIn(spec).name
    if (name === '') return undefined
    if (role) name += `:${role}`
    let command = this.#commands.get(name)
    if (!command) {
      const byTable = groupBy(
        specs.flatMap((spec) => this.#typedIn(spec).columns),
        ({ table }) => table,
      )
      const of = [...byTable].map(([table, used]) => ({
        table,
        columns: table.columns.filter((each) => used.some(({ column }) => column === each)),
      }))
      const statement = { ...this.#statements.build(checkTypesSql(of), role), values: [] }
      command = {
        statement,
        timeout: -1,
        holds: false,
        rowless: true,
        size: name.length + statement.text.length,
      }
      this.#commands.set(name, command)
    }
    return command
  }

  #typedIn(spec: Spec): Typed {
    let typed = this.#typed.get(spec)
    if (!typed) {
      const columns =
        'table' in spec && !spec.table.virtual && !('call' in spec && spec.call)
          ? [
              ...spec.columns,
              ...(spec.kind === 'insert' ? spec.into : []),
              ...[...assignmentsOf(spec), ...((spec.kind === 'insert' && spec.computed) || [])].flatMap(
                ({ column, value }) => [column, ...('reads' in value ? value.reads : [])],
              ),
            ]
              .filter((column) => mayChangeType(column) && spec.table.columns.includes(column))
              .map((column) => ({ table: spec.table, column }))
          : []
      typed = { name: columns.map(({ column }) => column.id).join(''), columns }
      this.#typed.set(spec, typed)
    }
    return typed
  }
}
