import type { BatchFailure } from '../../database/batch-failure.ts'
import type { Principal } from '../../database/local-settings.ts'
import type { Answer, Command } from '../../database/session.ts'
import type { Job } from '../send/job.ts'
import { type LockRun, type LockStatements, lockRunsOf } from './locks.ts'
import type { Member } from './member.ts'
import { PATIENCE_MS } from './obstacles.ts'

/** A statement that takes longer is cancelled, and its request runs alone. */
const STATEMENT_MS = 250
export const LIMITS = { timeout: PATIENCE_MS, deadline: STATEMENT_MS }

const control = (text: string): Command => ({
  statement: { text, values: [] },
  ...LIMITS,
  holds: true,
  asIs: true,
})
const SAVEPOINT = control('savepoint member')
const UNDO = control('rollback to member')
/** No member starts once the group is this old. With savepoints each looks at the time, as one's failure stops no other. */
export const GROUP_MS = 250
const STATEMENTS_PER_TIME_CHECK = 16

const NO_ROWS = [] as unknown as Answer

/** What a command of the script is there for. `index` is its place in the member's own batch. */
export type Purpose =
  | { kind: 'lock'; run: LockRun }
  | { kind: 'statement'; member: Member; index: number }
  | { kind: 'key' | 'savepoint' | 'undo'; member: Member }
  | { kind: 'group' }

const OF_THE_GROUP: Purpose = { kind: 'group' }

/** The group has locked its rows, and nothing reads its answer. A policy may show a member more rows in its turn. */
function isRedundant({ statement, keys, carry }: Job, member: Member): boolean {
  const { onlyWaits, effect, key, takes, table } = statement
  const onlyLocks =
    onlyWaits && effect?.kind === 'locked' && !key && !takes && !keys.some((each) => each.exported)
  return onlyLocks && !carry && !table.rowSecurity && !member.offer.showsVersions
}

/**
 * The commands of a group: its locks, and then each member's statements in turn. Without savepoints, one failure
 * undoes them all. With them, each member is a part of the batch that ends in a savepoint, and the next starts with
 * a rollback to the latest. That undoes a member which has failed, and does nothing after one which has not.
 */
export class Script {
  readonly commands: Command[] = []
  readonly purposes: Purpose[] = []
  /** The members whose part has failed. */
  readonly failures = new Map<Member, BatchFailure>()
  /** For each member, the place of each of its commands, or -1 for one that is left out. */
  readonly #places = new Map<Member, number[]>()
  readonly #typeChecks = new Map<Command, Principal | undefined>()
  #timeCheckedAt = 0

  constructor(members: Member[], withSavepoints: boolean, locks: LockStatements) {
    for (const run of lockRunsOf(members)) this.#add({ ...locks.lock(run), ...LIMITS }, { kind: 'lock', run })
    const [first] = members
    if (withSavepoints && first) {
      const { principal, batch } = first.offer
      const opening = {
        ...SAVEPOINT,
        asIs: false,
        inBlock: true,
        computes: true,
        principal,
        table: batch.commands[0]?.table,
      }
      this.#add(opening, { kind: 'undo', member: first })
    }
    for (const member of members) {
      const onFailure = (failure: BatchFailure) => void this.failures.set(member, failure)
      if (withSavepoints) this.#add({ ...UNDO, startsPart: { onFailure } }, { kind: 'undo', member })
      this.#addMember(member, withSavepoints)
      if (withSavepoints) this.#add(SAVEPOINT, { kind: 'savepoint', member })
    }
    if (withSavepoints) this.#add({ ...UNDO, startsPart: {} }, OF_THE_GROUP)
    for (const [check, principal] of this.#typeChecks)
      this.#add({ ...check, ...LIMITS, principal, rowless: !principal }, OF_THE_GROUP)
  }

  #add(command: Command, purpose: Purpose): number {
    this.purposes.push(purpose)
    return this.commands.push(command) - 1
  }

  #addMember(member: Member, withSavepoints: boolean): void {
    const { batch, principal, takeKey } = member.offer
    const isDue = withSavepoints || this.commands.length - this.#timeCheckedAt >= STATEMENTS_PER_TIME_CHECK
    let youngerThan = isDue ? GROUP_MS : undefined
    if (isDue) this.#timeCheckedAt = this.commands.length
    if (takeKey) this.#add({ ...takeKey, ...LIMITS, principal }, { kind: 'key', member })
    const places = batch.commands.map((command, index) => {
      const job = batch.jobs[index]
      if (!job) this.#typeChecks.set(command, principal)
      if (!job || isRedundant(job, member)) return -1
      const own = { ...command, ...LIMITS, principal, youngerThan }
      youngerThan = undefined
      return this.#add(own, { kind: 'statement', member, index })
    })
    this.#places.set(member, places)
  }

  /** A member's answers, as its own batch would have had them. */
  answersOf(member: Member, answers: Answer[]): Answer[] {
    return this.#places.get(member)?.map((place) => answers[place] ?? NO_ROWS) ?? []
  }
}
