import type { Table } from '../../catalog/model.ts'
import { NONE } from '../../locking/manager.ts'
import { planRaise } from '../plan/commit.ts'
import { Planner, requireAllowed } from '../plan/planner.ts'
import type { LockRequest, Loop, Statement, Step } from '../plan/steps.ts'
import { Frame } from '../send/job.ts'
import { hasChecksToDo, lockAndCheck } from './commit-checks.ts'
import { lockInOrder, withItems } from './lock-order.ts'
import type { ManagerHooks } from './manager-hooks.ts'
import type { Workspace } from './workspace.ts'

type StepOf<Kind> = Extract<Step, { kind: Kind }>

/** A statement may read the rows of all that are before it in its batch, so a batch must not grow without bound. */
const ITEMS_PER_BATCH = 250

/** Carries out plans. Statements are only queued: a round trip is made where a step needs an answer. */
export class Runner {
  readonly #work: Workspace
  /** Absent unless the manager locks somewhere other than on the rows. */
  readonly #hooks: ManagerHooks | undefined

  constructor(work: Workspace, hooks: ManagerHooks | undefined) {
    this.#work = work
    this.#hooks = hooks
  }

  async run(steps: Step[], frame: Frame): Promise<void> {
    for (const step of steps) {
      frame.origin = frame.place(step.origin)
      const waiting = this.#take(step, frame)
      if (waiting) await waiting
    }
  }

  #take(step: Step, frame: Frame): Promise<void> | undefined {
    const work = this.#work
    switch (step.kind) {
      case 'lock': {
        const byTable = step.loops.length > 0 ? withItems(step.byTable, step.loops, frame) : step.byTable
        return step.atCommit && work.memory.size > 0
          ? lockAndCheck(work, this.#hooks, frame, byTable.flat(), step.atCommit === 'check')
          : lockInOrder(work, this.#hooks, frame, byTable)
      }
      case 'loop':
        return this.#loop(step, frame)
      case 'acquire':
        return this.#acquire(step, frame)
      case 'beforeWrite':
        work.noteEffects()
        if (step.sideEffects || step.follows) return this.#waitBeforeWrite(step, frame)
        this.#noteWrite(step, frame)
        break
      case 'send':
        return step.ifRemembered && work.memory.size === 0 ? undefined : work.send()
      case 'expectRows':
        work.expectRows(step.count(frame.values))
        break
      case 'show':
        work.shown.add(
          step.table,
          step.columns,
          step.statements.map((each) => frame.jobOf(each)),
          [],
        )
        break
      case 'statement':
        if (step.effect?.kind === 'lookedUp')
          this.#noteLookUp(step, step.effect.plan.read, step.effect.atCommit)
        work.add(step, frame)
    }
    return undefined
  }

  async #loop(loop: Loop, outer: Frame): Promise<void> {
    for (const [index, { body, frame }] of (outer.loops?.get(loop) ?? []).entries()) {
      if (index > 0 && index % ITEMS_PER_BATCH === 0) await this.#work.send()
      try {
        await this.run(body.steps, frame)
      } catch (error) {
        throw this.#work.status.fail(error, frame.origin)
      }
    }
  }

  #noteLookUp({ table, locks, expectVersion }: Statement, level: number, atCommit: boolean): void {
    const work = this.#work
    const { rowLock, checkVersion, raiseVersion } = work.engine.levels.policy(level)
    if (rowLock && work.optimistic && !work.hasEffects) work.engine.log.beganForLock({ table: table.label })
    if (locks) work.noteEffects()
    const decidesChecks = atCommit
      ? raiseVersion && this.#mayHoldHigher(table, level)
      : checkVersion || raiseVersion || expectVersion !== undefined
    if (decidesChecks) work.awaitLookUps()
  }

  /** Rule 6: a level raises no version of a row that is held at a higher level which does not. */
  #mayHoldHigher(table: Table, level: number): boolean {
    const {
      engine: { levels },
      memory,
      queue,
    } = this.#work
    const outranks = (other: number) => other > level && !levels.policy(other).raiseVersion
    if (!Object.values(levels.byName).some(outranks)) return false
    return (
      memory.of(table).some((row) => outranks(row.level)) ||
      queue.waiting.some(
        ({ statement }) => statement.table === table && outranks(statement.looksUp?.read ?? NONE),
      )
    )
  }

  /** The rows are looked for until the answer has none that is not held, as one may stop matching during the wait. */
  async #acquire(step: StepOf<'acquire'>, frame: Frame): Promise<void> {
    const work = this.#work
    for (;;) {
      const probe = work.add(step.probe, frame)
      await work.send()
      if (!(await this.#hooks?.acquire(probe.rows, step))) return
      work.engine.log.readAgain({ table: step.table.label, manager: work.engine.manager.name })
    }
  }

  /**
   * A trigger or a cascade may change a row that the commit would check, and could then not be told from a rival.
   * So before such a write those rows are locked and checked.
   */
  async beforeSideEffects(frame = new Frame(), locks: LockRequest[] = []): Promise<void> {
    const work = this.#work
    if (work.awaitsLookUps || work.memory.toCheck.size > 0)
      await lockAndCheck(work, this.#hooks, frame, locks)
    work.shown.beforeSideEffects()
  }

  async #waitBeforeWrite(step: StepOf<'beforeWrite'>, frame: Frame): Promise<void> {
    const { table, follows } = step
    const { queue, memory } = this.#work
    if (step.sideEffects) await this.beforeSideEffects(frame, step.locks)
    this.#noteWrite(step, frame)
    // In a datastore transaction, whether a row is checked depends on the levels of its last look-up.
    const decides = ({ table: other, looksUp }: Statement) =>
      other === table && looksUp && (looksUp.write !== follows?.write || memory.size > 0)
    if (follows && queue.waiting.some(({ statement }) => decides(statement))) await this.#work.send()
  }

  #noteWrite({ table, target }: StepOf<'beforeWrite'>, { values }: Frame): void {
    if (target) this.#work.shown.beforeChange(table, target.key?.(values))
    this.#work.shown.beforeWrite(table)
  }

  /** Queues all that has to happen before the commit: checks, raises, and last reads of the rows shown. */
  async prepareCommit(): Promise<void> {
    const work = this.#work
    if (hasChecksToDo(work)) await lockAndCheck(work, this.#hooks, new Frame(), [])
    for (const table of this.#tablesToRaise()) await this.#raise(table)
    work.shown.queueFinalReads(work.engine.catalog.hasDeferredTriggers)
  }

  #raises({ looksUp }: Statement): boolean {
    return looksUp !== undefined && this.#work.engine.levels.policy(looksUp.read).raiseVersion
  }

  #toRaise(table: Table) {
    return this.#work.memory.of(table).filter((row) => row.needsRaise && !row.written)
  }

  #tablesToRaise(): Table[] {
    const { memory, queue } = this.#work
    const tables =
      memory.size === 0 ? [] : [...memory.tables].filter((table) => this.#toRaise(table).length > 0)
    for (const { statement } of queue.waiting)
      if (this.#raises(statement) && !tables.includes(statement.table)) tables.push(statement.table)
    return tables
  }

  async #raise(table: Table): Promise<void> {
    const work = this.#work
    const { engine, memory, queue, shown, optimistic, fetchPlan } = work
    if (table.refusals.update) {
      await work.send()
      if (this.#toRaise(table).length > 0) requireAllowed(table, 'update', 'UNSUPPORTED_LOCK')
      return
    }
    if (table.hasTriggers) shown.beforeSideEffects()
    shown.beforeWrite(table)
    // A look-up that has not been answered may return a row that an earlier batch has written.
    const pending = queue.waiting.some(
      ({ statement }) => statement.table === table && this.#raises(statement),
    )
    const written = () =>
      pending
        ? memory
            .of(table)
            .filter((row) => row.written)
            .map((row) => row.at(null))
        : []
    const planner = new Planner(engine, { optimistic, readOnly: false, fetchPlan })
    planRaise(
      planner,
      table,
      shown.columnsOf(table),
      {
        rows: () => this.#toRaise(table).map((row) => row.at(null)),
        earlier: (statement) => this.#raises(statement),
      },
      { rows: written, earlier: ({ writes }) => writes },
    )
    await this.run(planner.steps, new Frame())
  }
}
