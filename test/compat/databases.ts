import { clashingNames } from '../fixtures/schemas/clashing-names.ts'
import { columnTypes } from '../fixtures/schemas/column-types.ts'
import { manyRelations } from '../fixtures/schemas/many-relations.ts'
import { realWorld } from '../fixtures/schemas/real-world.ts'
import { unusualTables } from '../fixtures/schemas/unusual-tables.ts'
import { versionKinds } from '../fixtures/schemas/version-kinds.ts'

const withRows = (fixture, rows) => ({ ...fixture, ddl: `${fixture.ddl};\n${rows}` })

/**
 * The databases on which a release and this build are compared, each with its config. One without `ddl` is
 * the demo. Every foreign key needs rows that tell its relations from the others.
 */
export const DATABASES = {
  'the demo': {},
  'the demo with renamed and hidden parts': {
    tables: {
      jobs: { hidden: true },
      markets: { as: 'exchange', readOnly: true, relations: { stocks: 'listings' } },
      accounts: { columns: { owner: { hidden: true }, balance: { as: 'funds' } } },
      stocks: { columns: { symbol: { readOnly: true } } },
    },
  },
  'relations that compete for names': manyRelations,
  'those relations, renamed in the config': {
    ...manyRelations,
    tables: {
      people: {
        relations: { messages: 'first', messages_: 'second', person_: 'other', passports: 'papers' },
      },
      messages: { relations: { person: 'somebody' } },
    },
  },
  'unusual tables': unusualTables,
  'real-world tables': withRows(
    realWorld,
    `insert into hit (e, v, t, "and", "or", parent) values (1, 2, 3, 4, 5, null), (2, 6, 7, 8, 9, 1);
    insert into "Back Office".audits values (1, 2);
    insert into orphans values (2, 3);
    insert into profiles values (1, 'so-so', '{true,fine}', '{a}'), (2, 'true', null, null);
    insert into readings values (1, 'north', 5), (1, 'south', 6);
    insert into codes values ('a', 'b', 'c'), ('d', null, null)`,
  ),
  'clashing names': withRows(
    clashingNames,
    `insert into stock values (1, 2, 3, 4, 5, 6);
    insert into stocks values (7);
    insert into sheep values (8);
    insert into archive.sheep values (9, true);
    insert into pairs values (1, 2, 3), (1, 3, 4)`,
  ),
  'each kind of version': withRows(versionKinds, 'insert into counters values (1, 0, 9007199254740993)'),
  'each type of column': withRows(
    columnTypes,
    `insert into samples (big, exact, real, at, local, day, bytes, doc, code, address, span, level, words, grid)
    values (-9007199254740993, 1.10, 0.1, '2030-01-02 03:04:05.000006Z', '2030-01-02 03:04:05', '2030-01-02',
      '\\x00ff', '{"a": [1]}', 'ab', '10.0.0.1/8', '1 year 2 days', 'low', '{a,NULL}', '{{1,2},{3,4}}');
    insert into samples default values;
    insert into slots values ('2030-01-01Z', 'a', '\\x5c22', 1), ('2030-01-01Z', 'b', '', 2)`,
  ),
}
