import { expect, test } from 'vitest'
import { torture } from '../torture/run.ts'

test('every reply agrees with the database after workers are killed', { timeout: 300_000 }, async () => {
  const { problems, transfers } = await torture({
    on: 'citus',
    only: ['kill worker'],
    transactions: 1500,
    faults: 6,
    clients: 8,
  })
  expect(problems).toEqual([])
  expect(transfers.map(({ answers }) => answers[0].code)).toContain('DATABASE_UNAVAILABLE')
})
