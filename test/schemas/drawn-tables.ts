import fc from 'fast-check'

/**
 * Tables drawn at random from the features that make a version or a key unreliable. Each has two rows, in the
 * slots 0 and 1, whose counter `n` starts at 0. An insert into its table of entries adds 1 to a row by a trigger.
 */

/** Two spellings of each row's key. */
export const KEYS = {
  int: [
    ['1', '1'],
    ['2', '2'],
  ],
  citext: [
    ['"ab"', '"AB"'],
    ['"cd"', '"Cd"'],
  ],
  numeric: [
    ['"1.0"', '"1.00"'],
    ['"2"', '"2.0"'],
  ],
}

const VERSIONS = {
  xmin: undefined,
  integer: { type: 'int not null default 0', stamp: 'old.v + 1' },
  seconds: { type: 'timestamptz(0) not null default now()', stamp: 'now()' },
  micros: { type: 'timestamptz not null default now()', stamp: 'now()' },
}

export const shape = fc.record({
  key: fc.constantFrom(...Object.keys(KEYS)),
  version: fc.constantFrom(...Object.keys(VERSIONS)),
  layout: fc.constantFrom('plain', 'partitioned', 'inherited'),
  onUpdate: fc.constantFrom('nothing', 'stamps', 'suppresses', 'skips', 'keeps'),
  entries: fc.constantFrom('raise', 'do not raise', 'are deferred', 'catch errors'),
})

const plpgsql = (name, body) =>
  `create function ${name}() returns trigger language plpgsql as $$ begin ${body} end $$;`

function updateTrigger(name, { onUpdate, version }) {
  const stamp = VERSIONS[version]?.stamp
  const body = {
    stamps: `new.touched = clock_timestamp(); ${stamp ? `new.v = ${stamp};` : ''}`,
    skips: 'if new.n = old.n then return null; end if;',
    keeps: stamp ? 'if new.n % 3 = 0 then new.v = old.v; end if;' : '',
  }[onUpdate]
  const run = onUpdate === 'suppresses' ? 'suppress_redundant_updates_trigger' : `${name}_update`
  const triggerOn = (table) =>
    `create trigger u before update on ${table} for each row execute function ${run}();`
  return {
    define: plpgsql(`${name}_update`, `${body ?? ''} return new;`),
    on: onUpdate === 'nothing' ? () => '' : triggerOn,
  }
}

export function ddlOf(name: string, drawn) {
  const { key, version, layout, entries } = drawn
  const table = `${name}_rows`
  const [first, second] = KEYS[key].map(([spelling]) => spelling.replaceAll('"', "'"))
  const trigger = updateTrigger(name, drawn)
  const raise =
    VERSIONS[version] && entries !== 'do not raise' && (version === 'integer' ? '1' : `interval '1 s'`)
  const add = `update ${table} set n = n + 1 ${raise ? `, v = v + ${raise}` : ''} where slot = new.slot;`
  const deferred = entries === 'are deferred'
  return `
    create table ${table} (
      k ${key} primary key, slot int not null, n int not null default 0, touched timestamptz
      ${VERSIONS[version] ? `, v ${VERSIONS[version].type}` : ''}
    ) ${layout === 'partitioned' ? 'partition by hash (k)' : ''};
    ${trigger.define} ${trigger.on(table)}
    ${layout === 'partitioned' ? [0, 1].map((n) => `create table ${name}_${n} partition of ${table} for values with (modulus 2, remainder ${n});`).join('') : ''}
    ${layout === 'inherited' ? `create table ${name}_heirs () inherits (${table}); ${trigger.on(`${name}_heirs`)}` : ''}
    create table ${name}_entries (id serial primary key, slot int not null);
    ${plpgsql(`${name}_add`, `${entries === 'catch errors' ? `begin ${add} exception when division_by_zero then null; end;` : add} return null;`)}
    create ${deferred ? 'constraint' : ''} trigger a after insert on ${name}_entries
      ${deferred ? 'deferrable initially deferred' : ''} for each row execute function ${name}_add();
    create procedure ${name}_reset() language sql as $$
      delete from ${table};
      insert into ${layout === 'inherited' ? `${name}_heirs` : table} (k, slot) values (${first}, 0), (${second}, 1);
      ${layout === 'inherited' ? `insert into ${table} (k, slot) values (${second}, 2);` : ''}
    $$;`
}
