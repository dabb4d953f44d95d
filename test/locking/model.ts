/** The locking model of docs/locking.md, written out again with nothing from src/. */

const CHECK = { check: true }
const RAISE = { check: true, raise: true }
const EXCLUSIVE = { lock: 'exclusive' }

export const MANAGERS = {
  none: { 10: null, 20: null },
  version: { 10: CHECK, 20: RAISE },
  pessimistic: { 10: EXCLUSIVE, 20: EXCLUSIVE },
  'pessimistic(VersionCheckOnReadLock=true)': {
    10: { ...EXCLUSIVE, ...CHECK },
    20: { ...EXCLUSIVE, ...CHECK },
  },
  'pessimistic(VersionUpdateOnWriteLock=true)': { 10: EXCLUSIVE, 20: { ...EXCLUSIVE, ...RAISE } },
  mixed: {
    10: CHECK,
    15: CHECK,
    20: RAISE,
    25: RAISE,
    30: { lock: 'shared', ...CHECK },
    40: { ...EXCLUSIVE, ...CHECK },
    50: { ...EXCLUSIVE, ...RAISE },
  },
}

class Failure extends Error {}

/** A transaction that never waits. `rows` holds what is committed, and who locks it. */
export class ModelTransaction {
  met = new Map()
  ended = false

  constructor(rows, manager, optimistic) {
    Object.assign(this, { rows, optimistic, levels: MANAGERS[manager] })
  }

  /** What a step shows: a row, 'COMMITTED', or the code of the error that ends the transaction. */
  play(step) {
    try {
      return this[step.kind](step)
    } catch (error) {
      if (!(error instanceof Failure)) throw error
      this.end()
      return error.message
    }
  }

  read({ id, read, write, refresh }) {
    const row = this.meet(id)
    this.take(id, this.levels[read]?.lock)
    if (refresh || row.seen === undefined) row.seen = this.rows[id].version
    row.writeLevel = write
    this.hold(row, read)
    return this.show(id)
  }

  lock({ id, read, refresh }) {
    return this.read({ id, read, write: read, refresh })
  }

  write({ id, write, price }) {
    const row = this.meet(id)
    this.take(id, 'exclusive')
    const level = row.draft ? 0 : (row.writeLevel ?? write)
    if (this.optimistic || row.check || this.levels[level]?.check) this.verify(id)
    this.hold(row, level)
    row.draft = { price, version: (row.draft ?? this.rows[id]).version + 1 }
    return this.show(id)
  }

  commit() {
    const met = [...this.met]
    for (const [id, row] of met) this.take(id, row.raise ? 'exclusive' : row.check && 'shared')
    for (const [id, row] of met) if (row.check) this.verify(id)
    for (const [id, row] of met) {
      if (row.draft) Object.assign(this.rows[id], row.draft)
      else if (row.raise) this.rows[id].version++
    }
    this.end()
    return 'COMMITTED'
  }

  meet(id) {
    if (!this.met.has(id)) this.met.set(id, { level: 0 })
    return this.met.get(id)
  }

  take(id, lock) {
    if (!lock) return
    const { holders } = this.rows[id]
    for (const [other, held] of holders)
      if (other !== this && (held === 'exclusive' || lock === 'exclusive')) throw new Failure('LOCK_TIMEOUT')
    if (holders.get(this) !== 'exclusive') holders.set(this, lock)
  }

  hold(row, level) {
    if (level > row.level && this.levels[level]) Object.assign(row, this.levels[level], { level })
  }

  verify(id) {
    const { seen } = this.met.get(id)
    if (seen !== undefined && seen !== this.rows[id].version) throw new Failure('VERSION_CONFLICT')
  }

  show(id) {
    const { draft, level } = this.met.get(id)
    return { price: (draft ?? this.rows[id]).price, level }
  }

  end() {
    this.ended = true
    for (const { holders } of this.rows) holders.delete(this)
  }
}
