import type { Levels } from '../../locking/levels.ts'
import type { Effect } from '../plan/steps.ts'
import type { Memory } from '../rows/memory.ts'
import type { Row } from '../rows/row.ts'
import { hold, levelForWrite, lookUp } from '../rows/rules.ts'
import type { Job } from '../send/job.ts'

type EffectOf<Kind> = Extract<Effect, { kind: Kind }>

/** Applies the locking rules to a job's answer. If the transaction is `committing`, no statement follows. */
export function record(memory: Memory, levels: Levels, job: Job, committing: boolean): void {
  const { effect, looksUp } = job.statement
  const { rows, frame } = job
  switch (effect?.kind) {
    case 'locked':
      for (const row of rows) memory.noteLock(memory.meet(row, job.key), row.version)
      return
    case 'lookedUp':
      for (const row of rows) recordLookUp(memory, levels, job, row, effect, committing)
      return
    case 'written': {
      for (const row of rows) recordWrite(memory, levels, row, effect)
      const locked = effect.lock ? frame.jobOf(effect.lock).rows : []
      putInOrder(rows, locked)
      if (!effect.setsKey || rows.length === 0) return
      const kept = new Set(rows.map((row) => row.state))
      for (const { state } of locked) if (state && !kept.has(state)) state.rekeyedAfter = state.writes.length
      return
    }
    case 'unwritten': {
      const written = frame.jobOf(effect.write).rows
      for (const row of rows.splice(0)) {
        const state = memory.meet(row)
        memory.noteLock(state, row.version)
        if (looksUp) lookUp(memory, levels, row, looksUp)
        row.level = state.level
        written.push(row)
      }
      putInOrder(written, effect.lock ? frame.jobOf(effect.lock).rows : [])
    }
  }
}

function recordLookUp(
  memory: Memory,
  levels: Levels,
  job: Job,
  row: Row,
  { plan, refresh }: EffectOf<'lookedUp'>,
  committing: boolean,
): void {
  const { table, locks, expectVersion } = job.statement
  const [key] = job.keys
  const state = memory.meet(row, key)
  if (locks) memory.noteLock(state, row.version)
  lookUp(memory, levels, row, plan)
  row.level = state.level
  if (key) memory.alias(key, state)
  if (refresh) {
    state.seen = row.version
    state.verified = state.heldAt !== undefined
  }
  if (state.heldAt || committing) return
  // A later write may name the row by any key that has been read with it.
  for (const { columns } of table.uniqueKeys) {
    const cells = columns.map((column) => row.cell(column) ?? null)
    if (!cells.includes(null)) memory.alias({ columns, cells }, state)
  }
  if (!expectVersion) return
  // The client may have given the value of an integer version column, where `_version` has `xmin` added to it.
  const expected = expectVersion(job.values)
  state.expected ??= row.version.startsWith(`${expected}.`) ? row.version : expected
  memory.toLock.add(state)
  memory.toCheck.add(state)
}

/** What a write returns is not a look-up, unless the write has a fetch plan of its own. */
function recordWrite(
  memory: Memory,
  levels: Levels,
  row: Row,
  { plan, looksUp, changed }: EffectOf<'written'>,
): void {
  const state = memory.meet(row)
  memory.noteLock(state, undefined)
  if (looksUp) lookUp(memory, levels, row, plan)
  hold(memory, levels, state, levelForWrite(state, plan))
  row.writesBefore = state.writes.push(changed)
  state.latest = row.version
  row.level = state.level
}

/** A write returns its rows in any order. The reply has them in that in which they were locked. */
function putInOrder(rows: Row[], locked: Row[]): void {
  if (rows.length < 2 || locked.length === 0) return
  const places = new Map(locked.map((row, place) => [row.identity, place]))
  rows.sort((a, b) => (places.get(a.identity) ?? rows.length) - (places.get(b.identity) ?? rows.length))
}
