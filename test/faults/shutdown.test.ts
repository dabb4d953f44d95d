import { tmpdir } from 'node:os'
import { expect, onTestFinished, test } from 'vitest'
import { serve } from '../cli/lockgate.ts'
import { createDatabase, until } from '../support/database.ts'
import { client, setUp } from '../support/gateway.ts'
import { balanceIn, DEPOSIT, verdict } from './support.ts'

test('SIGTERM lets a running request finish, rolls back an open transaction, and exits with 0', async () => {
  const db = await createDatabase()
  onTestFinished(() => db.drop())
  const running = await serve(tmpdir(), '--database-url', db.url)
  const gateway = client(/http:\S+/.exec(running.output.stdout)[0])
  const open = await gateway.begin()
  await open.data('mutation { deleteJob(by: {id: 1}) { id } }')
  const rival = await db.rival('select from accounts where id = 1 for update')
  const inFlight = gateway.send(DEPOSIT)
  await db.untilBlocked()

  const ended = running.signal('SIGTERM')
  await until(async () => (await db.lockOn('jobs where id = 1')) === 'free')
  expect(
    await gateway.send(DEPOSIT).then(
      ({ code }) => code,
      () => 'refused',
    ),
  ).toMatch(/refused|OVERLOADED/)
  await rival.commit()

  expect((await inFlight).status).toBe('COMMITTED')
  expect((await ended).status).toBe(0)
  expect(await balanceIn(db)).toBe('1007.77')
  expect(await db.sql`select from jobs where id = 1`).toHaveLength(1)
})

test('a gateway that is shutting down says ROLLED_BACK only of what it rolled back', async () => {
  const { gateway } = await setUp()
  const [committed, abandoned] = [await gateway.begin(), await gateway.begin()]
  await committed.data(DEPOSIT)
  await committed.commit()
  await gateway.service.close()
  expect(verdict(await committed.commit())).toEqual(['TRANSACTION_NOT_FOUND', 'UNKNOWN'])
  expect(verdict(await abandoned.commit())).toEqual(['OVERLOADED', 'ROLLED_BACK'])
  expect(verdict(await gateway.send(DEPOSIT))).toEqual(['OVERLOADED', 'ROLLED_BACK'])
})
