import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { startServer } from './cluster.ts'
import { execute, inDatabase } from './execute.ts'

/** A Citus cluster of a test's own, from the PostgreSQL that TEST_POSTGRES_BIN names, which must have Citus installed. */

export const DEBIAN_15 = '/usr/lib/postgresql/15/bin'

const SETTINGS = {
  shared_preload_libraries: 'citus',
  max_worker_processes: 32,
  'citus.node_conninfo': 'sslmode=disable',
  'citus.local_hostname': '127.0.0.1',
  'citus.shard_count': 4,
  'citus.recover_2pc_interval': '1s',
  'citus.enable_statistics_collection': 'off',
}

/** A coordinator and two workers, joined in the database `name`. The caller removes them. */
export async function startCitus(name: string, settings = {}) {
  process.env.TEST_POSTGRES_BIN ||= DEBIAN_15
  const folder = process.env.TEST_POSTGRES_BIN
  const missing = new Error(
    `There is no Citus for the PostgreSQL in ${folder}, so nothing was tested. Install Citus, or set TEST_POSTGRES_BIN to the bin folder of a PostgreSQL that has it.`,
  )
  if (!existsSync(join(folder, 'initdb'))) throw missing
  const nodes = []
  const remove = () => Promise.all(nodes.map((node) => node.remove()))
  try {
    while (nodes.length < 3) {
      nodes.push(await startServer({ settings: { ...SETTINGS, ...settings } }))
      await nodes.at(-1).sql.unsafe(`create database ${name}`)
      await execute(inDatabase(nodes.at(-1).url, name), 'create extension citus')
    }
    const [coordinator, ...workers] = nodes
    const url = inDatabase(coordinator.url, name)
    await execute(url, `select citus_set_coordinator_host('127.0.0.1', ${coordinator.port})`)
    for (const { port } of workers) await execute(url, `select citus_add_node('127.0.0.1', ${port})`)
    return { url, nodes, coordinator, workers, remove }
  } catch (error) {
    await remove()
    throw error.message.includes('"citus"') ? missing : error
  }
}

/**
 * Distributes each of a test's tables by the first column of its key. One that Citus refuses stays local. Citus has no
 * foreign keys between such tables, so those are left to the coordinator, where they only give relations. Triggers are dropped.
 */
export const DISTRIBUTE = `
set local citus.allow_unsafe_constraints = on;
do $$
declare
  each record;
  keys text[] := '{}';
  key text;
begin
  -- Citus takes no identity column narrower than bigint.
  for each in select attrelid::regclass as rel, attname, attrelid || '_' || attnum as id from pg_attribute
    where attidentity = 'd' and attrelid::regclass::text !~ '^pg_'
  loop
    execute format('alter table %1$s alter %2$I drop identity; create sequence %3$I as int owned by %1$s.%2$I;
      select setval(%4$L, coalesce(max(%2$I), 0) + 1, false) from %1$s; alter table %1$s alter %2$I set default nextval(%4$L)',
      each.rel, each.attname, 'seq_' || each.id, 'seq_' || each.id);
  end loop;
  for each in select tgrelid::regclass as rel, tgname from pg_trigger where not tgisinternal and tgparentid = 0 and tgrelid >= 16384 and tgrelid::regclass::text !~ '^pg_' loop
    execute format('drop trigger %I on %s', each.tgname, each.rel);
  end loop;
  for each in select conrelid::regclass as rel, conname, pg_get_constraintdef(oid) as definition from pg_constraint
    where contype = 'f' and conparentid = 0 and connamespace = 'public'::regnamespace
  loop
    execute format('alter table %s drop constraint %I', each.rel, each.conname);
    keys := keys || format('alter table %s add constraint %I %s', each.rel, each.conname, each.definition);
  end loop;
  for each in
    select k.conrelid::regclass as rel, attname
    from pg_constraint k join pg_attribute on attrelid = conrelid and attnum = conkey[1] join pg_class c on c.oid = conrelid
    where contype = 'p' and connamespace = 'public'::regnamespace and not relispartition
      and conrelid not in (select logicalrelid from pg_dist_partition)
    order by conrelid
  loop
    begin
      perform create_distributed_table(each.rel, each.attname);
    exception when feature_not_supported or wrong_object_type or invalid_table_definition or invalid_parameter_value then null;
    end;
  end loop;
  set local citus.enable_ddl_propagation = off;
  foreach key in array keys loop execute key; end loop;
end $$`
