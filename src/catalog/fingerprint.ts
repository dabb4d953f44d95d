import type { ISql } from 'postgres'

const LASTING = "(select oid from pg_class where oid >= 16384 and relpersistence <> 't' and relkind <> 't')"

/** The rows of each system table that describe the user's objects. A row gets a new xmin whenever it changes. */
const WATCHED = [
  `pg_attribute where attrelid in ${LASTING}`,
  `pg_constraint where conrelid = 0 or conrelid in ${LASTING}`,
  `pg_index where indrelid in ${LASTING}`,
  `pg_rewrite where ev_class in ${LASTING}`,
  `pg_trigger where tgrelid in ${LASTING}`,
  "pg_type where typtype = 'd'",
  'pg_proc where oid >= 16384',
  'pg_description where objoid >= 16384',
  'pg_enum',
  'pg_inherits',
  'pg_policy',
]

const digestOf = (rows: string) => `(select count(*) || ':' || sum(xmin::text::int8) from ${rows})`

// A row of pg_class also changes when its table is emptied, so only some of its columns count.
const FINGERPRINT = `select concat_ws(' ', ${WATCHED.map(digestOf).join(', ')},
  (select sum(hashtext(concat_ws(' ', oid, relname, relnamespace::regnamespace, relpersistence, relrowsecurity, relacl)))
    from pg_class where oid in ${LASTING})) as text,
  exists (select from pg_extension where extname = 'citus') as "onCitus"`

/** A text that changes with the database's schema, and not with its rows or its temporary tables. */
export async function fingerprintOf(sql: ISql): Promise<string> {
  const [own] = await sql.unsafe<{ text: string; onCitus: boolean }[]>(FINGERPRINT)
  const [citus] = own?.onCitus ? await sql.unsafe(`select ${digestOf('pg_dist_partition')} as text`) : []
  return `${own?.text} ${citus?.text}`
}
