import { BatchFailure, commitUnknown } from '../../database/batch-failure.ts'
import type { Database } from '../../database/database.ts'
import type { Statement } from '../plan/steps.ts'
import { Group, type Scheduler } from './group.ts'
import { LockStatements } from './locks.ts'
import type { Member } from './member.ts'
import { PATIENCE_MS, type Reason } from './obstacles.ts'
import { type NeededRow, RowCounts } from './rows.ts'
import { GROUP_MS } from './script.ts'

/** Each member may be a subtransaction, and more than 64 of those slow all of PostgreSQL down. */
const MOST_MEMBERS = 48
const MOST_STATEMENTS = 512
const MOST_SETBACKS = 3
/** For how many groups a refusal is remembered, and for how long a slow statement. */
const REFUSAL_GROUPS = 8
const SLOW_MS = 1000
/** A request that waits for a held row may be stuck on another, so after this time a second one tries. */
const SCOUT_MS = 250
const TICK_MS = 25
/**
 * While a group is this young, the next waits for it, and gathers members meanwhile. On a nearby database that is
 * most of a group's life. One that takes longer is waiting for a standby or a lock, and need hold up no other.
 */
const YOUNG_MS = 2

interface Events {
  emit(event: 'grouped', size: number): unknown
}

/** Somebody else's lock stands in the way of one strength, and perhaps not of another. */
const heldName = ({ name, strength }: NeededRow) => `${strength} ${name}`

/**
 * Decides which requests go together. Whenever it is time for a group, all that are waiting form it, except those
 * that need a row which a running group has. They would only wait for it in PostgreSQL, so they wait here, and go
 * together when it has committed.
 */
export class Groups implements Scheduler {
  readonly database: Database
  readonly locks: LockStatements
  readonly #events: Events
  #queue: Member[] = []
  /** The rows of running groups, and of requests that have only just set out alone. */
  readonly #busy = new RowCounts()
  /** Those requests, oldest first, with when each set out. */
  readonly #alone = new Map<Member, number>()
  /** Rows that somebody else holds. One request, the scout, waits for each in PostgreSQL, and the others here. */
  readonly #held = new Map<string, { scout: Member; since: number } | undefined>()
  readonly #slowUntil = new WeakMap<Statement, number>()
  #sinceRefusal = REFUSAL_GROUPS
  #isScheduled = false
  readonly #timers: Record<number, NodeJS.Timeout | undefined> = {}
  /** The members of the group that set out last, or the request that found no company, while that is running. */
  #latest: { members: Member[]; since: number } | undefined

  constructor(database: Database, events: Events) {
    this.database = database
    this.locks = new LockStatements(database.statements)
    this.#events = events
  }

  /** How many requests are waiting here for a row. */
  get waiting(): number {
    return this.#queue.filter((member) => member.isWaiting && member.isBlocked).length
  }

  get expectsRefusals(): boolean {
    return this.#sinceRefusal < REFUSAL_GROUPS
  }

  noteRefusal(): void {
    this.#sinceRefusal = 0
  }

  noteSlow(statement: Statement): void {
    this.#slowUntil.set(statement, performance.now() + SLOW_MS)
  }

  add(member: Member): void {
    const { jobs, since } = member.offer.batch
    if (jobs.some(({ statement }) => since < (this.#slowUntil.get(statement) ?? 0))) {
      member.tell({ alone: 'slow' })
      return
    }
    this.#queue.push(member)
    this.#schedule()
  }

  runAlone(member: Member, reason: Reason): void {
    if (!member.isWaiting) return
    this.#alone.set(member, performance.now())
    this.#busy.add(member.rows)
    member.tell({ alone: reason })
  }

  requeue(members: Member[], held: NeededRow[]): void {
    for (const name of held.map(heldName)) this.#held.set(name, this.#held.get(name))
    for (const member of members)
      if (held.length === 0 && ++member.setbacks >= MOST_SETBACKS) this.runAlone(member, 'held row')
    this.#queue.unshift(...members)
  }

  /** Call it when a member's request is over. `gotThrough` is false if it may never have had its locks. */
  leave(member: Member, gotThrough: boolean): void {
    if (this.#latest?.members[0] === member && this.#latest.members.length === 1) this.#latest = undefined
    if (this.#alone.delete(member)) this.#busy.remove(member.rows)
    for (const name of this.#held.size > 0 ? member.rows.map(heldName) : []) {
      if (this.#held.get(name)?.scout !== member) continue
      if (gotThrough) this.#held.delete(name)
      else this.#held.set(name, undefined)
    }
    this.#schedule()
  }

  #schedule(): void {
    if (this.#isScheduled || (this.#queue.length === 0 && this.#held.size === 0)) return
    this.#isScheduled = true
    setImmediate(() => this.#dispatch())
  }

  #dispatch(): void {
    const now = performance.now()
    this.#isScheduled = false
    // One that takes this long is waiting for a row, and must not keep others from the rest of its rows.
    for (const [member, since] of this.#alone) {
      if (now - since < PATIENCE_MS) break
      this.#alone.delete(member)
      this.#busy.remove(member.rows)
    }
    if (this.#latest && now - this.#latest.since < YOUNG_MS) {
      if (this.#queue.length > 0) this.#wakeIn(YOUNG_MS)
      return
    }
    const ready = this.#takeReady(now)
    for (const [name, watch] of this.#held) if (!watch) this.#held.delete(name)
    const [only] = ready
    if (only) this.#latest = { members: ready, since: now }
    if (only && ready.length === 1 && !only.offer.takeKey) this.runAlone(only, 'no company')
    else if (only) void this.#run(ready)
    if (this.#queue.length === 0) return
    // The group may have been full.
    if (only) this.#schedule()
    this.#wakeIn(TICK_MS)
  }

  #wakeIn(ms: number): void {
    this.#timers[ms] ??= setTimeout(() => {
      this.#timers[ms] = undefined
      this.#schedule()
    }, ms)
  }

  /** Takes the members of the next group out of the queue. Each gives way for a while to earlier ones that need its rows. */
  #takeReady(now: number): Member[] {
    const [ready, left, wanted]: [Member[], Member[], RowCounts] = [[], [], new RowCounts()]
    let statements = 0
    for (const member of this.#queue) {
      if (!member.isWaiting) continue
      // It is PostgreSQL that gives the refusal, in case the row has just come free.
      if (now >= member.expiresAt) {
        member.tell({ alone: 'held row' })
        continue
      }
      const held = this.#held.size > 0 ? member.rows.filter((row) => this.#held.has(heldName(row))) : []
      if (held.length > 0 && this.#sendScout(member, held, now)) continue
      const givesWay = now - member.offer.batch.since < PATIENCE_MS
      const obstacle =
        held[0] ??
        this.#busy.conflictWith(member.rows) ??
        (givesWay ? wanted.conflictWith(member.rows) : undefined)
      member.waitFor(obstacle)
      if (!obstacle && ready.length < MOST_MEMBERS && statements < MOST_STATEMENTS) {
        ready.push(member)
        statements += member.offer.batch.jobs.length
      } else {
        left.push(member)
        if (held.length === 0) wanted.add(member.rows)
      }
    }
    this.#queue = left
    return ready
  }

  /** False if each of the rows has a scout already. */
  #sendScout(member: Member, held: NeededRow[], now: number): boolean {
    const unwatched = held
      .map(heldName)
      .filter((name) => now - (this.#held.get(name)?.since ?? -Infinity) >= SCOUT_MS)
    for (const name of unwatched) this.#held.set(name, { scout: member, since: now })
    if (unwatched.length > 0) member.tell({ alone: 'held row' })
    return unwatched.length > 0
  }

  async #run(members: Member[]): Promise<void> {
    const rows = members.flatMap((member) => member.rows)
    const since = performance.now()
    let isRunning = true
    const release = () => {
      if (!isRunning) return
      isRunning = false
      if (this.#latest?.members === members) this.#latest = undefined
      this.#busy.remove(rows)
      this.#dispatch()
    }
    this.#busy.add(rows)
    this.#sinceRefusal++
    try {
      const size = await new Group(this, [...members], release).run()
      // With savepoints, the next groups look at the time before each member.
      if (performance.now() - since > GROUP_MS) this.noteRefusal()
      if (size > 0) this.#events.emit('grouped', size)
    } catch (error) {
      for (const member of members)
        member.tell({
          result: new BatchFailure(commitUnknown(error)),
          outcome: 'UNKNOWN',
          groupSize: members.length,
        })
    } finally {
      release()
    }
  }
}
