import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { setUp } from '../support/gateway.ts'
import { ANOMALIES, actor, play } from './anomalies.ts'

const ISOLATIONS = ['READ_COMMITTED', 'REPEATABLE_READ', 'SERIALIZABLE']
const LOCKING = {
  'no locks, datastore': { lockManager: 'none', optimistic: false },
  'no locks, optimistic': { lockManager: 'version', optimistic: true },
  '`none` at `READ`': { lockManager: 'none', optimistic: true, mode: 'READ' },
  '`version` at `READ`': { lockManager: 'version', optimistic: true, mode: 'READ' },
  '`pessimistic` at `READ`': { lockManager: 'pessimistic', optimistic: true, mode: 'READ' },
  '`mixed` at `PESSIMISTIC_READ`': { lockManager: 'mixed', optimistic: true, mode: 'PESSIMISTIC_READ' },
}

/** The expectations are the table in the docs, so the two cannot drift apart. */
const [header, , ...rows] = readFileSync('docs/transactions.md', 'utf8')
  .split('## Isolation')[1]
  .split('\n## ')[0]
  .split('\n')
  .filter((line) => line.startsWith('|'))
  .map((line) =>
    line
      .split('|')
      .slice(1, -1)
      .map((cell) => cell.trim()),
  )

test('the docs have a cell for each isolation level, way of locking and anomaly', () => {
  expect(header.slice(2)).toEqual(Object.keys(ANOMALIES))
  expect(rows.map((row) => row.slice(0, 2))).toEqual(
    ISOLATIONS.flatMap((level) => Object.keys(LOCKING).map((locking) => [`\`${level}\``, locking])),
  )
})

test.each(rows)('%s with %s prevents and allows what the docs say', async (level, locking, ...documented) => {
  const { lockManager, ...options } = LOCKING[locking]
  const { db, gateway } = await setUp({
    lockManager,
    ddl: `create table items (id int primary key, value int not null);
      do $$ begin execute format('alter database %I set deadlock_timeout = 30', current_database()); end $$`,
  })
  const found = []
  for (const schedule of Object.values(ANOMALIES)) {
    await db.sql.unsafe('truncate items; insert into items values (1, 10), (2, 20)')
    const join = () => actor(gateway, { isolation: level.replaceAll('`', ''), ...options })
    const actors = await Promise.all(Array.from({ length: schedule.length }, join))
    const { steps, happened } = schedule(...actors)
    await play(db, actors, steps)
    const values = (await db.sql`select value from items order by id`).map(({ value }) => value)
    found.push(happened(values) ? 'yes' : 'no')
  }
  expect(found).toEqual(documented)
})
