import type { Table } from '../../catalog/model.ts'
import { BatchFailure } from '../../database/batch-failure.ts'
import { type Route, routeOf } from '../../database/citus/routing.ts'
import { bindForCitus, compileForCitus } from '../../database/citus/statements.ts'
import { Steps } from '../../database/citus/steps.ts'
import { runInSteps } from '../../database/citus/stepwise.ts'
import type { Database } from '../../database/database.ts'
import type { Needs } from '../../database/local-settings.ts'
import type { Answer, BatchResult, Command, Session } from '../../database/session.ts'
import type { Cells, RowSpec } from '../../database/sql/spec.ts'
import type { Compiled, Statement } from '../../database/sql/statement.ts'
import { LockgateError } from '../../support/errors.ts'
import type { Variant } from '../plan/steps.ts'
import { variantFor } from '../plan/variants.ts'
import type { SentBatch } from './activity.ts'
import { Batch, type Job } from './job.ts'

const forCitus = new WeakMap<Variant, { whole?: Compiled; pinned?: Compiled }>()

function refusal(table: Table, message: string): LockgateError {
  return new LockgateError('UNSUPPORTED_LOCK', message, { table: table.label })
}

/**
 * Sends one transaction's jobs to Citus. There a statement cannot read what another has left in a setting, so the jobs
 * go in waves, and a job that needs the answer of another starts a new one. A job that takes steps is a wave by itself.
 */
export class Waves {
  readonly #database: Database
  readonly #session: Session
  readonly #role: string | undefined
  readonly #written = new Set<Table>()
  readonly #held = new Set<string>()

  constructor(database: Database, session: Session, role: string | undefined) {
    this.#database = database
    this.#session = session
    this.#role = role
  }

  /** The place after the last job of the wave that starts at `start`. `gather` is false for a job that is left out. */
  endOf(jobs: Job[], start: number, gather: (job: Job, batch: Batch) => boolean): number {
    const batch = new Batch()
    const exported = new Set<string>()
    for (let at = start; at < jobs.length; at++) {
      const job = jobs[at] as Job
      if (!gather(job, batch)) continue
      if (Object.values(job.sets ?? {}).some((set) => set?.carried.length)) return at
      const variant = variantFor(job, false, this.#role, this.#database.statements)
      if (variant.compiled.exported.some(({ setting }) => exported.has(setting))) return at
      if (routeFor(job, variant).kind === 'steps') return batch.jobs.length > 0 ? at : at + 1
      for (const { spec } of job.statement.exports) exported.add(spec.into.setting)
      batch.jobs.push(job)
    }
    return jobs.length
  }

  /** Turns a job's command into one for Citus. Throws if Citus cannot keep the job's promises. */
  adapt(job: Job, command: Command): Command {
    const variant = job.variant as Variant
    const { spec } = variant
    if (!('table' in spec)) return command
    this.#check(job, spec)
    const route = routeFor(job, variant)
    if (route.kind === 'steps') return { ...command, restored: undefined, deadline: undefined, inSteps: true }
    const known = forCitus.get(variant) ?? {}
    forCitus.set(variant, known)
    const compiled =
      known[route.kind] ??
      compileForCitus(this.#database.statements, { spec, pinned: route.kind === 'pinned' }, this.#role)
    known[route.kind] = compiled
    job.variant = { spec, compiled }
    return { ...command, restored: undefined, statement: bindForCitus(compiled, { ...job, ...route }) }
  }

  #check({ statement: { table, writes } }: Job, spec: RowSpec): void {
    const { distribution, label } = table
    if (distribution && distribution.kind !== 'managed local' && this.#session.isolation !== 'read committed')
      throw refusal(
        table,
        `Citus has no snapshot across workers, so ${label} cannot be used at ${this.#session.isolation}. Use read committed, and lock what you read.`,
      )
    if (distribution?.kind === 'reference' && spec.kind === 'select' && spec.lock?.whenHeld === 'skip')
      throw refusal(
        table,
        `Citus locks the reference table ${label} as a whole, so it cannot skip a locked row. Distribute the table, or leave skipLocked out.`,
      )
    if (!writes || this.#database.citus?.hasTwoPhaseTable) return
    const written = [...this.#written.add(table)]
    const local = written.find((each) => !each.distribution)
    if (local && written.some((each) => each.distribution))
      throw refusal(
        local,
        `Citus would not commit a write to the local table ${local.label} together with one to its own tables. Run "lockgate migrate", and reload the gateway.`,
      )
  }

  /** For a batch whose only job takes steps. Its command ends up with their SQL, for a trace to show. */
  async sendInSteps({ jobs, commands }: SentBatch, commit: Needs | undefined): Promise<BatchResult> {
    const [job, [command, ...last]] = [jobs[0] as Job, commands as [Command, ...Command[]]]
    const spec = job.variant?.spec as RowSpec
    const texts = new Set<string>()
    const send = async (statements: Statement[], compiled: Compiled) => {
      job.variant = { spec, compiled }
      command.statement = { text: [...texts.add(compiled.text)].join(';\n'), values: [] }
      const result = await this.#session.run(
        statements.map((statement) => ({ ...command, statement, onAnswer: undefined })),
      )
      if (result instanceof BatchFailure) throw new BatchFailure(result.cause, 0)
      return result as unknown as Cells[][]
    }
    const rows = await runInSteps(
      new Steps(this.#database.statements, this.#role, job, this.#held, send),
      spec,
    ).catch((error: unknown) => (error instanceof BatchFailure ? error : new BatchFailure(error)))
    if (rows instanceof BatchFailure) return rows
    command.onAnswer?.(rows)
    const ending = await this.#session.run(last, commit)
    if (!(ending instanceof BatchFailure)) return [rows as unknown as Answer]
    return new BatchFailure(ending.cause, ending.index === undefined ? undefined : ending.index + 1)
  }
}

function routeFor(job: Job, { spec, compiled }: Variant): Route {
  return 'table' in spec ? routeOf(spec, compiled.tables, job) : { kind: 'whole' }
}
