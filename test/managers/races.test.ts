import { describe, expect, test } from 'vitest'
import { sharedGateway } from '../api/shared-gateway.ts'

const race = (count, run) => Promise.all(Array.from({ length: count }, (_, index) => run(index)))
const tally = (replies, outcome) => replies.filter((reply) => (reply.code ?? reply.status) === outcome).length

describe.each(['none', 'version', 'pessimistic'])('under %s', (lockManager) => {
  const { db, gateway } = sharedGateway({ lockManager })

  test.each([true, false])(
    '100 guarded transfers keep every balance right and never deadlock (optimistic: %s)',
    async (optimistic) => {
      await db.sql`update accounts set balance = 100`
      const transfers = Array.from({ length: 100 }, (_, n) => ({
        from: (n % 4) + 1,
        to: ((n + 1 + (n % 3)) % 4) + 1,
        amount: n === 0 ? 401 : 30 + ((n * 7) % 60),
      }))
      const gate = await db.rival('select from accounts for update')
      const transferring = race(100, (n) =>
        gateway.send(
          `mutation ($from: Int!, $to: Int!, $amount: Decimal!) @transaction(optimistic: ${optimistic}, retries: 0) {
        credit: updateAccount(by: {id: $to}, increment: {balance: $amount}) { balance }
        debit: updateAccount(by: {id: $from}, decrement: {balance: $amount}, require: {balance: {gte: $amount}}) { balance }
      }`,
          transfers[n],
        ),
      )
      await db.untilBlocked(10)
      await gate.rollback()
      const replies = await transferring

      expect(new Set(replies.map((reply) => reply.code ?? reply.status))).toEqual(
        new Set(['COMMITTED', 'CONDITION_FAILED']),
      )
      const expected = [100, 100, 100, 100]
      for (const [n, { from, to, amount }] of transfers.entries()) {
        if (replies[n].errors) continue
        expect(Number(replies[n].data.debit.balance)).toBeGreaterThanOrEqual(0)
        expected[from - 1] -= amount
        expected[to - 1] += amount
      }
      expect(
        (await db.sql`select balance::int from accounts order by id`).map(({ balance }) => balance),
      ).toEqual(expected)
    },
  )

  test.each([
    ['a version column', 'stock', 'updateStock', 'symbol'],
    ['xmin', 'market', 'updateMarket', 'name'],
  ])('of 20 editors with one version, exactly one wins, on %s', async (_, field, update, column) => {
    const { _version } = (await gateway.data(`{ row: ${field}(by: {id: 1}) { _version } }`)).row
    const gate = await db.rival(`select from ${field}s where id = 1 for update`)
    const editing = race(20, (n) =>
      gateway.send(
        `mutation { ${update}(by: {id: 1}, set: {${column}: "edit ${n}"}, expectVersion: "${_version}") { id } }`,
      ),
    )
    await db.untilBlocked(10)
    await gate.rollback()
    const replies = await editing
    expect([tally(replies, 'COMMITTED'), tally(replies, 'VERSION_CONFLICT')]).toEqual([1, 19])
    const { row } = await gateway.data(`{ row: ${field}(by: {id: 1}) { value: ${column} } }`)
    expect(row.value).toBe(`edit ${replies.findIndex((reply) => !reply.errors)}`)
  })

  test.each(['@lock(skipLocked: true)', ''])(
    '20 workers claim each job once with updateJobs %s',
    async (lock) => {
      await db.sql`update jobs set status = 'queued', worker = null`
      const gate = await db.rival('lock table jobs')
      const claiming = race(20, (n) =>
        gateway.data(`mutation {
      updateJobs(where: {status: {eq: queued}}, first: 1, set: {status: running, worker: "w${n}"}) ${lock} { id worker }
    }`),
      )
      await db.untilBlocked(10)
      await gate.rollback()
      const claims = (await claiming).flatMap(({ updateJobs }) => updateJobs).sort((a, b) => a.id - b.id)
      expect(claims).toEqual([...(await db.sql`select id, worker from jobs order by id`)])
    },
  )
})
