import { expect, onTestFinished, test, vi } from 'vitest'
import { createDatabase, until } from '../support/database.ts'

/** Runs an example on a copy of the demo, and returns the lines that it prints. */
async function run(example, before?) {
  const db = await createDatabase()
  const log = vi.spyOn(console, 'log').mockImplementation(() => {})
  onTestFinished(async () => {
    log.mockRestore()
    vi.unstubAllEnvs()
    await db.endRivals()
    await db.drop()
  })
  vi.stubEnv('DATABASE_URL', db.url)
  vi.resetModules()
  await before?.(db)
  await example()
  // A server process outlives its closed connection by a moment.
  await until(async () => (await db.leaks()).length === 0)
  return log.mock.calls.flat()
}

test('reprice-stock holds the stock and not its market', async () => {
  const [reply] = await run(() => import('../../examples/reprice-stock.ts'))
  expect(JSON.parse(reply).data).toEqual({
    repriceStock: { price: '105.00', _lockMode: 'WRITE', market: { _lockMode: 'NONE' } },
  })
})

test('explicit-lock locks and commits', async () => {
  expect(await run(() => import('../../examples/explicit-lock.ts'))).toEqual([
    'Read at NONE.',
    'Locked at WRITE.',
    'Committed.',
  ])
})

test('explicit-lock gives up on a stock that stays held', async () => {
  const lines = await run(
    () => import('../../examples/explicit-lock.ts'),
    (db) => db.rival("select from stocks where symbol = 'BOLT' for update"),
  )
  expect(lines).toEqual(['Read at NONE.', expect.stringContaining('the wait of 1000 ms ran out')])
})

test('plain-yoga commits one mutation and rolls back all of the next', async () => {
  const replies = (await run(() => import('../../examples/plain-yoga.ts'))).map((line) => JSON.parse(line))
  expect(replies).toMatchObject([
    { data: { setPrice: '251.00' }, extensions: { transaction: { status: 'COMMITTED' } } },
    { data: null, errors: [{ extensions: { code: 'NOT_FOUND' } }] },
    { data: { price: '251.00' } },
  ])
})

test('advisory-lock-manager lets readers share a stock, and keeps a writer out', async () => {
  expect(await run(() => import('../../examples/advisory-lock-manager/main.ts'))).toEqual([
    'A second reader: granted',
    'A writer: LOCK_TIMEOUT',
    'A writer, after the commit: granted',
  ])
})
