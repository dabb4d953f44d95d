import type { Cell } from '../../catalog/values.ts'
import type { Command } from '../../database/session.ts'
import type { Cells } from '../../database/sql/spec.ts'
import type { Compiled, Exports } from '../../database/sql/statement.ts'
import type { Job } from './job.ts'

/**
 * Follows the exports that PostgreSQL hands from one statement to another. The gateway needs them afterwards, to
 * name a row in an error, and to set them again for a statement that goes in a later batch than its export.
 */
export class Handovers {
  readonly #values: Exports = new Map()
  /** The settings that the batch which is being put together makes by itself. */
  readonly #made = new Set<string>()

  beginBatch(): void {
    this.#made.clear()
  }

  /** Call it for each job of a batch in turn, before the job is given its row sets. */
  gather(job: Job): void {
    job.early = undefined
    const isPending = job.keys.some(({ exported }) =>
      exported?.some((each) => each && this.#made.has(each.setting)),
    )
    if (!isPending) job.learn(this.#values)
    for (const { spec } of job.statement.exports) this.#made.add(spec.into.setting)
  }

  /** What a job's command needs besides its statement. Call it for each job in turn, after another `beginBatch`. */
  needsOf(job: Job, { exported }: Compiled): Pick<Command, 'restored' | 'onAnswer'> {
    const missing = [...new Set(exported)].filter(({ setting }) => !this.#made.has(setting))
    const { exports } = job.statement
    for (const { setting } of [...missing, ...exports.map(({ spec }) => spec.into)]) this.#made.add(setting)
    const keep = (rows: unknown[]) => {
      job.early = rows as Cells[]
    }
    return {
      restored: missing.map((each) => [each.setting, each.settingFor(this.#valueOf(each.setting))]),
      onAnswer: exports.length > 0 ? keep : undefined,
    }
  }

  #valueOf(setting: string): Cell {
    const value = this.#values.get(setting)
    if (value === undefined) throw new Error(`The statement that sets ${setting} has not answered.`)
    return value
  }

  /** Call it for each job in turn once its batch is over, however that ended. */
  settle(job: Job): void {
    job.learn(this.#values)
    for (const { into, column } of job.early ? job.statement.exports.map(({ spec }) => spec) : []) {
      const cells = job.early?.map((row) => row[job.statement.columns.indexOf(column) + 1] ?? null) ?? []
      this.#values.set(into.setting, into.list ? JSON.stringify(cells) : (cells[0] ?? null))
    }
  }
}
