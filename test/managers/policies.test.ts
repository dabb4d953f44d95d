import { describe, expect, test } from 'vitest'
import { extensionsOf, sharedGateway } from '../api/shared-gateway.ts'

const ddl = `
  create table counters (id serial primary key, n int not null default 0, lock_version int not null default 0);
  create table plains (id serial primary key, n int not null default 0);`

/** What each manager does to a row at READ and at WRITE. */
const MANAGERS = {
  none: { READ: [], WRITE: [] },
  version: { READ: ['check'], WRITE: ['check', 'raise'] },
  pessimistic: { READ: ['lock'], WRITE: ['lock'] },
  'pessimistic(VersionCheckOnReadLock=true)': { READ: ['lock', 'check'], WRITE: ['lock', 'check'] },
  'pessimistic(VersionUpdateOnWriteLock=true)': { READ: ['lock'], WRITE: ['lock', 'check', 'raise'] },
}

describe.each(Object.entries(MANAGERS))('%s', (lockManager, effects) => {
  const { db, gateway } = sharedGateway({ ddl, lockManager })

  describe.each([
    { optimistic: true, field: 'counter', update: 'updateCounter', version: 'lock_version' },
    { optimistic: true, field: 'plain', update: 'updatePlain', version: 'xmin' },
    { optimistic: false, field: 'counter', update: 'updateCounter', version: 'lock_version' },
    { optimistic: false, field: 'plain', update: 'updatePlain', version: 'xmin' },
  ])('optimistic: $optimistic, on $version', ({ optimistic, field, update, version }) => {
    const begin = () => gateway.begin(`@transaction(optimistic: ${optimistic})`)

    async function newRow() {
      const [{ id }] = await db.sql.unsafe(`insert into ${field}s default values returning id`)
      const from = `${field}s where id = ${id}`
      return {
        id,
        read: (lock = '') => `mutation { row: ${field}(by: {id: ${id}}) ${lock} { n _version _lockMode } }`,
        write: (directive = '') =>
          `mutation ${directive} { row: ${update}(by: {id: ${id}}, increment: {n: 1}) { n _version } }`,
        lock: () => db.lockOn(from),
        version: async () =>
          (await db.sql.unsafe(`select ${version}::text as version from ${from}`))[0].version,
      }
    }

    test('a plain read locks only in a datastore transaction', async () => {
      const [row, tx] = [await newRow(), await begin()]
      const { _lockMode } = (await tx.data(row.read())).row
      expect(_lockMode).toBe(optimistic || lockManager === 'none' ? 'NONE' : 'READ')
      expect(await row.lock()).toBe(!optimistic && effects.READ.includes('lock') ? 'exclusive' : 'free')
      await tx.rollback()
    })

    describe.each(['READ', 'WRITE'])('at %s', (mode) => {
      const [locks, checks, raises] = ['lock', 'check', 'raise'].map((effect) =>
        effects[mode].includes(effect),
      )
      const lock = `@lock(mode: ${mode})`

      test(
        locks
          ? 'a rival writer waits for the commit'
          : `a rival writer goes ahead, and the reader ${checks ? 'conflicts' : 'commits'}`,
        async () => {
          const [row, tx] = [await newRow(), await begin()]
          const seen = (await tx.data(row.read(lock))).row
          expect(seen._lockMode).toBe(lockManager === 'none' ? 'NONE' : mode)
          expect(await row.lock()).toBe(locks ? 'exclusive' : 'free')
          const rival = gateway.send(row.write())
          await (locks ? db.untilBlocked() : rival)
          const commit = await tx.commit()
          expect((await rival).status).toBe('COMMITTED')
          if (locks || !checks) expect(commit.status).toBe('COMMITTED')
          else
            expect(extensionsOf(commit)).toMatchObject({
              code: 'VERSION_CONFLICT',
              table: `${field}s`,
              key: { id: row.id },
              expectedVersion: seen._version,
              currentVersion: await row.version(),
            })
        },
      )

      test(`a change between an unlocked read and the lock ${checks ? 'conflicts' : 'passes'}`, async () => {
        const [row, tx] = [await newRow(), await begin()]
        await tx.data(row.read('@lock(mode: NONE)'))
        await gateway.data(row.write())
        const locked = await tx.send(row.read(lock))
        const outcome = locked.errors ? locked : await tx.commit()
        expect(outcome.code ?? outcome.status).toBe(checks ? 'VERSION_CONFLICT' : 'COMMITTED')
      })

      test(`the version of an unmodified row ${raises ? 'rises' : 'stays'}, and the reply shows the final one`, async () => {
        const row = await newRow()
        const before = await row.version()
        const shown = await gateway.data(
          row.read(lock).replace('mutation', `mutation @transaction(optimistic: ${optimistic})`),
        )
        expect(shown.row._version).toBe(await row.version())
        expect(shown.row._version !== before).toBe(raises)
      })
    })

    const checksWrites = optimistic || effects.WRITE.includes('check')
    test(`a write to a row that changed since it was read ${checksWrites ? 'conflicts' : 'passes'}`, async () => {
      const [row, tx] = [await newRow(), await begin()]
      await tx.data(row.read('@lock(mode: NONE)'))
      await gateway.data(row.write())
      const written = await tx.send(row.write())
      const outcome = written.errors ? written : await tx.commit()
      expect(outcome.code ?? outcome.status).toBe(checksWrites ? 'VERSION_CONFLICT' : 'COMMITTED')
    })

    test('its own writes hold the row, cause no conflict, and gain nothing from a WRITE lock', async () => {
      const [row, tx] = [await newRow(), await begin()]
      await tx.data(row.read('@lock(mode: WRITE)'))
      await tx.data(row.write())
      const last = (await tx.data(row.write())).row
      expect(await row.lock()).toBe('exclusive')
      expect((await tx.commit()).status).toBe('COMMITTED')
      expect(last).toEqual({ n: 2, _version: await row.version() })
      if (version === 'lock_version') expect(last._version).toBe('2')
    })
  })
})
