import type { Backend } from '../../database/waits.ts'
import { describeKey } from '../rows/key.ts'
import type { Engine, Transaction } from '../run/transaction.ts'

interface Place {
  table?: string | undefined
  key?: Record<string, unknown> | undefined
}

interface HeldRow extends Place {
  level: string
  rowLocked: boolean
  written: boolean
}

export interface TransactionView {
  id: string
  open: boolean
  external: boolean
  label: string | null | undefined
  role: string | null | undefined
  pid: number | undefined
  ageMs: number
  rowCount: number
  rows: HeldRow[]
  waiting: (Place & { ms: number; inGateway: boolean; blockedBy: string[] }) | undefined
}

const ROWS_SHOWN = 100
const wholeMs = (ms: number | null) => Math.min(Math.round(ms ?? 0), 2 ** 31 - 1)
const same = (a: Place, b: Place) => a.table === b.table && JSON.stringify(a.key) === JSON.stringify(b.key)

async function placeOf({ catalog, database }: Engine, { tuple }: Backend): Promise<Place> {
  const table = catalog.tables.find(({ schema, name }) => schema === tuple?.schema && name === tuple.name)
  const cells = table?.key.length && tuple ? await database.waits.keyAt(table, tuple) : undefined
  return { table: table?.label, key: table && cells && describeKey({ columns: table.key, cells }) }
}

/** What a transaction remembers holding, and what its unanswered batch locked before the row it waits for. */
function heldBy(tx: Transaction, waitsFor: Place | undefined): { rowCount: number; rows: HeldRow[] } {
  const held = tx.heldRows()
  const rows: HeldRow[] = held.slice(0, ROWS_SHOWN).map(({ table, key, level, heldAt, written }) => ({
    table: table.label,
    key: describeKey(key),
    level: tx.engine.levels.nameOf(level),
    rowLocked: heldAt !== undefined,
    written,
  }))
  const sent = (tx.activity.current?.jobs ?? []).flatMap(({ statement: { table, locks }, keys }) =>
    (locks ? keys.slice(0, ROWS_SHOWN) : []).map((key) => ({ table: table.label, key: describeKey(key) })),
  )
  const reached = Math.max(
    0,
    sent.findIndex((row) => waitsFor && same(row, waitsFor)),
  )
  const fresh = sent.slice(0, reached).filter((row) => !rows.some((known) => same(known, row)))
  return {
    rowCount: held.length + fresh.length,
    rows: [
      ...rows,
      ...fresh.map((row) => ({ ...row, level: 'NONE', rowLocked: true, written: false })),
    ].slice(0, ROWS_SHOWN),
  }
}

/**
 * When a session's transaction began, by the gateway's clock. PostgreSQL read its own clock at some time
 * between `asked` and `answered`, so the two clocks are taken to differ only by as much as that proves.
 */
function beganByOurClock({ beganAt, seenAt }: Backend, asked: number, answered: number): number | undefined {
  if (beganAt === null) return undefined
  const skew = Math.min(Math.max(seenAt, asked), answered) - seenAt
  return beganAt + skew
}

const mutationsOf = (engine: Engine) => [...engine.running].filter((tx) => !tx.readOnly)
const withPids = (all: Transaction[]) => all.map((tx) => [tx.session.pid, tx] as const)

/** The gateway's transactions, and the other sessions that hold them up or that they hold up, oldest first. */
export async function viewLocks(engine: Engine): Promise<TransactionView[]> {
  const before = withPids(mutationsOf(engine))
  const asked = Date.now()
  const backends = await engine.database.waits.blockedAndBlocking()
  const answered = Date.now()
  const own = mutationsOf(engine)
  // A transaction that gave its connection back while PostgreSQL was being asked is still no outsider.
  const byPid = new Map([...before, ...withPids(own)])
  const idOf = (pid: number) => byPid.get(pid)?.activity.id ?? `pid-${pid}`
  const waits = new Map<number | undefined, NonNullable<TransactionView['waiting']>>()
  for (const backend of backends.filter(({ blockers }) => blockers.length > 0)) {
    const blockedBy = [...new Set(backend.blockers.map(idOf))]
    waits.set(backend.pid, {
      ...(await placeOf(engine, backend)),
      ms: wholeMs(backend.waitedMs),
      inGateway: false,
      blockedBy,
    })
  }

  function queueing({ activity: { queuedAt, current } }: Transaction): TransactionView['waiting'] {
    if (!queuedAt || !current) return undefined
    const {
      statement: { table },
      key,
    } = queuedAt.job
    const place = { table: table.label, key: key && describeKey(key) }
    const blockedBy = [...waits.values()]
      .filter((wait) => same(wait, place))
      .flatMap((wait) => wait.blockedBy)
    return {
      ...place,
      ms: wholeMs(performance.now() - current.since),
      inGateway: true,
      blockedBy: [...new Set(blockedBy)],
    }
  }

  // Every age is counted up to one instant, or the time that this view takes to make would reorder it.
  const now = Date.now()
  const views = own.map((tx): TransactionView => {
    const { id, label, role, open, beganAt } = tx.activity
    const { pid } = tx.session
    const inDatabase = waits.get(pid)
    const waiting = queueing(tx) ?? inDatabase
    return {
      id,
      open: Boolean(open),
      external: false,
      label,
      role,
      pid,
      ageMs: wholeMs(now - beganAt),
      ...heldBy(tx, inDatabase),
      waiting,
    }
  })
  const outside = backends
    .filter(({ pid }) => !byPid.has(pid))
    .map((backend): TransactionView => {
      const { pid, application, role } = backend
      const seen = {
        id: idOf(pid),
        label: application,
        role,
        pid,
        ageMs: wholeMs(now - (beganByOurClock(backend, asked, answered) ?? now)),
        waiting: waits.get(pid),
      }
      return { ...seen, open: false, external: true, rowCount: 0, rows: [] }
    })
  return [...outside, ...views].sort((a, b) => b.ageMs - a.ageMs)
}
