import { expect, test } from 'vitest'
import { until } from '../support/database.ts'
import { balanceIn, behindProxy, DEPOSIT, probe, startBlackHole, verdict } from './support.ts'

/** The short limit is for the requests that have to run out of time, and not for those around them. */
function shortenLimit({ engine: { limits } }) {
  const { transactionTime } = limits
  limits.transactionTime = 1000
  return () => Object.assign(limits, { transactionTime })
}

test('requests on silent connections end at limits.transactionTime, and the gateway recovers', async () => {
  const { db, proxy, gateway } = await behindProxy({}, startBlackHole)
  const [writing, committing] = [await gateway.begin(), await gateway.begin()]
  await writing.data(DEPOSIT)
  await committing.data('mutation { deleteJob(by: {id: 1}) { id } }')
  await gateway.data('{ job(by: {id: 2}) { id } }')
  await until(async () => (await probe(gateway, '/ready')) === 200)

  const restoreLimit = shortenLimit(gateway)
  proxy.silence()
  const replies = Promise.all([writing.send(DEPOSIT), committing.commit(), gateway.send(DEPOSIT)])
  expect(await probe(gateway, '/ready')).toBe(503)
  expect((await replies).map(verdict)).toEqual([
    ['TRANSACTION_TIMEOUT', 'ROLLED_BACK'],
    ['COMMIT_UNKNOWN', 'UNKNOWN'],
    ['COMMIT_UNKNOWN', 'UNKNOWN'],
  ])
  restoreLimit()
  await until(async () => (await probe(gateway, '/ready')) === 200)
  expect((await gateway.send('mutation { deleteJob(by: {id: 3}) { id } }')).status).toBe('COMMITTED')
  expect(await balanceIn(db)).toBe('1000.00')
})

test('a rollback on a silent connection ends, and gives the connection up', async () => {
  const { proxy, gateway } = await behindProxy({}, startBlackHole)
  const open = await gateway.begin()
  await open.data(DEPOSIT)
  shortenLimit(gateway)
  proxy.silence()
  expect((await open.rollback()).status).toBe('ROLLED_BACK')
  expect(gateway.engine.database.sql.stats.leased).toBe(0)
})
