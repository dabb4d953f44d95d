import type { ISql, Sql } from 'postgres'
import { SetupError } from '../support/errors.ts'
import { addTwoPhaseTable } from './citus/two-phase.ts'
import type { Command } from './session.ts'

/** Lockgate's own schema, which holds the replies to requests that carry an `Idempotency-Key`. */

/** The statements that take the schema from each format to the next. One that is released never changes. */
const MIGRATIONS = [
  `create table lockgate.idempotency_keys (
     caller text not null,
     key text not null,
     fingerprint text not null,
     reply text,
     expires_at timestamptz not null,
     primary key (caller, key));
   create index on lockgate.idempotency_keys (expires_at)`,
]

export const FORMAT = MIGRATIONS.length
const SWEEP_ROWS = 5000

/** 0 if `lockgate migrate` has not run, or if this login may not use what it made. */
export async function storedFormat(sql: Pick<Sql, 'unsafe'>): Promise<number> {
  const [found] = await sql.unsafe(`
    select from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where n.nspname = 'lockgate' and c.relname = 'formats'
      and has_schema_privilege(n.oid, 'usage') and has_table_privilege(c.oid, 'select')`)
  if (!found) return 0
  const [row] = await sql.unsafe<{ version: number }[]>(
    `select version from lockgate.formats where name = 'idempotency_keys'`,
  )
  return row?.version ?? 0
}

/** Brings the schema to the current format, and returns the format that it had. */
export function migrate(sql: Sql): Promise<number> {
  return sql.begin(async (tx) => {
    await tx.unsafe(`select pg_advisory_xact_lock(hashtext('lockgate migrate'))`)
    const found = await storedFormat(tx)
    if (found > FORMAT) {
      throw new SetupError(
        `Lockgate's schema has format ${found}, and this release knows ${FORMAT}. Upgrade Lockgate.`,
      )
    }
    if (found < FORMAT) await upgrade(tx, found)
    await addTwoPhaseTable(tx)
    return found
  })
}

async function upgrade(tx: ISql, found: number): Promise<void> {
  await tx.unsafe(`
      create schema if not exists lockgate;
      create table if not exists lockgate.formats (name text primary key, version integer not null)`)
  for (const migration of MIGRATIONS.slice(found)) await tx.unsafe(migration)
  await tx.unsafe(`
      insert into lockgate.formats values ('idempotency_keys', ${FORMAT})
      on conflict (name) do update set version = excluded.version`)
}

export async function deleteExpired(sql: Sql): Promise<void> {
  for (let deleted = SWEEP_ROWS; deleted === SWEEP_ROWS; ) {
    const result = await sql.unsafe(`
      delete from lockgate.idempotency_keys where (caller, key) in (
        select caller, key from lockgate.idempotency_keys
        where expires_at < now() limit ${SWEEP_ROWS} for update skip locked)`)
    deleted = result.count
  }
}

/** These run as the gateway's own login, so no client's role needs, or gets, access to stored replies. */
const command = (text: string, values: string[]): Command => ({
  statement: { text, values },
  timeout: -1,
  holds: true,
  asGateway: true,
})

/** The insert waits for a copy that is still running. The select then sees its reply, or null if this one is first. */
export function takeKey(caller: string, key: string, fingerprint: string): Command[] {
  return [
    command(
      `insert into lockgate.idempotency_keys as k values ($1, $2, $3, null, now() + interval '24 hours')
       on conflict (caller, key) do update set fingerprint = $3, reply = null, expires_at = excluded.expires_at
       where k.expires_at < now()`,
      [caller, key, fingerprint],
    ),
    command('select fingerprint, reply from lockgate.idempotency_keys where caller = $1 and key = $2', [
      caller,
      key,
    ]),
  ]
}

/** Takes a key that is new. Any other makes it fail, and is left to `takeKey`. */
export function takeNewKey(caller: string, key: string, fingerprint: string): Command {
  return command(
    `insert into lockgate.idempotency_keys values ($1, $2, $3, null, now() + interval '24 hours')`,
    [caller, key, fingerprint],
  )
}

export function storeReply(caller: string, key: string, reply: string): Command {
  return command('update lockgate.idempotency_keys set reply = $3 where caller = $1 and key = $2', [
    caller,
    key,
    reply,
  ])
}
