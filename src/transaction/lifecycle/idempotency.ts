import { createHash } from 'node:crypto'
import { BatchFailure, notReplicated } from '../../database/batch-failure.ts'
import { hasTwoPhaseTable } from '../../database/citus/two-phase.ts'
import {
  deleteExpired,
  FORMAT,
  storedFormat,
  storeReply,
  takeKey,
  takeNewKey,
} from '../../database/idempotency-table.ts'
import type { Answer, Command } from '../../database/session.ts'
import { serverError, translate } from '../../database/sqlstate.ts'
import { badInput, LockgateError } from '../../support/errors.ts'
import { ExactNumber, stringifyExact } from '../../support/exact-json.ts'
import type { Seat } from '../group/seat.ts'
import type { Engine, Transaction } from '../run/transaction.ts'
import type { Caller } from './open.ts'

const SWEEP_MS = 10 * 60_000
const KEY = /^[\x20-\x7e]{1,255}$/

/** One request's use of its key. */
export interface Ticket {
  /** The reply of a copy that has committed, once `take` has found one. The transaction is over then. */
  stored: string | undefined
  /** Waits for any copy that is running. With a `seat`, the key is only taken along with the request's batch. */
  take(tx: Transaction, seat?: Seat): Promise<void>
  /** Stores the reply and commits, in one round trip. */
  commit(tx: Transaction, reply: string, seat?: Seat): Promise<void>
  /** Call it when the request is over, to let the next copy on this gateway go. */
  end(): void
}

const digest = (text: string) => createHash('sha256').update(text).digest('base64url')

/** The same request is the same whatever the order of its variables' members. */
function sorted(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(sorted)
  if (typeof value !== 'object' || value === null || value instanceof ExactNumber) return value
  const members = Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))
  return Object.fromEntries(members.map(([name, member]) => [name, sorted(member)]))
}

async function run(tx: Transaction, commands: Command[], commit?: boolean): Promise<Answer[]> {
  const result = await tx.session.run(commands, commit ? { timeout: tx.fetchPlan.timeout } : undefined)
  if (!(result instanceof BatchFailure)) return result
  if (commit || serverError(result.cause)?.code !== '40001')
    throw tx.fail(translate(result.cause, tx.engine.settings.showRaised))
  // Above read committed, a copy that committed during the wait is visible only to a new snapshot.
  await tx.session.restart()
  return run(tx, commands)
}

/** Makes requests safe to repeat, by storing each reply in the transaction that it reports on. */
export class Idempotency {
  #sweeper: NodeJS.Timeout | undefined
  /** For each key in use here, when its last copy will be over. Copies wait on that, without a connection. */
  readonly #lines = new Map<string, Promise<unknown>>()
  /** How many requests are waiting for a copy. */
  waiting = 0

  /** Starts deleting expired keys, if the table is there. It is looked for again whenever a request needs it. */
  async start({ database: { sql }, logger }: Engine): Promise<number> {
    const format = await storedFormat(sql)
    if (format !== FORMAT || this.#sweeper) return format
    const sweep = () =>
      deleteExpired(sql).catch((err: unknown) =>
        logger.warn({ err }, 'Expired idempotency keys were not deleted.'),
      )
    this.#sweeper = setInterval(sweep, SWEEP_MS).unref()
    void sweep()
    return format
  }

  stop(): void {
    clearInterval(this.#sweeper)
  }

  async ticket(engine: Engine, key: string, caller: Caller, request: unknown): Promise<Ticket> {
    if (!KEY.test(key))
      throw badInput('Idempotency-Key must be 1 to 255 printable ASCII characters. A UUID will do.')
    const format = this.#sweeper ? FORMAT : await this.start(engine)
    if (format > FORMAT)
      throw badInput(
        'Idempotency-Key cannot be used: a newer Lockgate has migrated its table. Upgrade this one.',
      )
    const { citus, sql } = engine.database
    if (citus) citus.hasTwoPhaseTable ||= await hasTwoPhaseTable(sql)
    if (format < FORMAT || citus?.hasTwoPhaseTable === false)
      throw badInput("Idempotency-Key needs Lockgate's own table in the database. Run `lockgate migrate`.")
    const owner = digest(caller.id ?? '')
    const fingerprint = digest(stringifyExact(sorted(request)))
    const ahead = this.#lines.get(owner + key)
    let end = () => {}
    const over = Promise.all([
      ahead,
      new Promise<void>((resolve) => {
        end = resolve
      }),
    ]).then(() => {
      if (this.#lines.get(owner + key) === over) this.#lines.delete(owner + key)
    })
    this.#lines.set(owner + key, over)

    const take = async (tx: Transaction, seat?: Seat): Promise<void> => {
      if (ahead) {
        this.waiting++
        await tx.unlessInterrupted(ahead).finally(() => this.waiting--)
      }
      if (seat) return seat.bringKey(takeNewKey(owner, key, fingerprint))
      // A transaction lets go of its key while it queues in the gateway for a stuck row.
      tx.onRestart(() => take(tx))
      const [, stored] = await run(tx, takeKey(owner, key, fingerprint))
      if (stored?.[0]?.[0] !== fingerprint) {
        throw new LockgateError(
          'IDEMPOTENCY_MISMATCH',
          'This Idempotency-Key was used for a different request. Use a new key.',
        )
      }
      if (stored[0][1] === null) return
      // The stored reply may be that of a commit which never reached a synchronous standby. Taking the key has
      // locked its row, so this commit waits for the standby, which by then has all that came before it.
      if (!(await tx.session.confirm({ timeout: tx.fetchPlan.timeout }))) throw tx.fail(notReplicated())
      ticket.stored = stored[0][1]
    }
    const ticket: Ticket = {
      stored: undefined,
      take,
      end,
      async commit(tx, reply, seat) {
        const store = storeReply(owner, key, reply)
        if (!seat) return tx.commit(() => run(tx, [store], true))
        const result = await seat.commitWith(store, tx.session)
        if (result instanceof BatchFailure) throw tx.fail(result.cause)
      },
    }
    return ticket
  }
}
