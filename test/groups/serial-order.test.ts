import { isDeepStrictEqual } from 'node:util'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { atOnce, attemptOf, setUpGroups } from './support.ts'

/** Each kind of request has its fields, and what they do to a model of the rows. A model throws the code of a failure. */

const row = (rows, id, code = 'NOT_FOUND') => rows[id] ?? fail(code)
const write = (rows, id, balance) => {
  rows[id] = { balance, _version: String(Number(row(rows, id)._version) + 1) }
  return rows[id]
}
function fail(code) {
  throw code
}

const ROW = '{ balance _version }'
const KINDS = {
  transfer: ({ a, b, n }) => [
    `x: updateAccount(by: {id: ${a}}, increment: {balance: ${n}}) ${ROW}
     y: updateAccount(by: {id: ${b}}, decrement: {balance: ${n}}, require: {balance: {gte: ${n}}}) ${ROW}`,
    (rows) => {
      const x = write(rows, a, row(rows, a).balance + n)
      const y = row(rows, b).balance >= n ? write(rows, b, rows[b].balance - n) : fail('CONDITION_FAILED')
      return { x, y }
    },
  ],
  byOwner: ({ a, n }) => [
    `x: updateAccount(by: {owner: "owner ${a}"}, compute: {balance: "balance * 2 - ${n}"}) @check(that: "balance >= 0") { balance }`,
    (rows) => ({
      x: {
        balance:
          write(rows, a, row(rows, a).balance * 2 - n).balance >= 0
            ? rows[a].balance
            : fail('CONDITION_FAILED'),
      },
    }),
  ],
  save: ({ a, b, n }) => [
    `x: updateAccount(by: {id: ${a}}, set: {balance: ${n}}, expectVersion: "${b - 1}") ${ROW}`,
    (rows) => ({
      x:
        row(rows, a, 'VERSION_CONFLICT')._version === String(b - 1)
          ? write(rows, a, n)
          : fail('VERSION_CONFLICT'),
    }),
  ],
  copy: ({ a, b }) => [
    `x: lockAccount(by: {id: ${a}}, mode: READ) { balance @export(as: "v") } y: updateAccount(by: {id: ${b}}, set: {balance: $v}) { balance }`,
    (rows) => ({
      x: { balance: row(rows, a).balance },
      y: { balance: write(rows, b, rows[a].balance).balance },
    }),
  ],
  divide: ({ a, b }) => [
    `x: updateAccount(by: {id: ${a}}, compute: {balance: "balance / ${b - 1}"}) { balance }`,
    // PostgreSQL divides only once it has the row.
    (rows) => ({
      x: {
        balance: write(
          rows,
          a,
          row(rows, a) && b === 1 ? fail('BAD_USER_INPUT') : Math.trunc(rows[a].balance / (b - 1)),
        ).balance,
      },
    }),
  ],
  // Rows that come and go are apart from the others, since no lock covers one that is missing.
  note: ({ a, b }) => [
    `x: updateAccount(by: {id: ${a}}, increment: {balance: 1}) { balance } y: createNote(input: {id: ${b}}) { id }`,
    (rows) => {
      const x = { balance: write(rows, a, row(rows, a).balance + 1).balance }
      rows[`note ${b}`] = rows[`note ${b}`] ? fail('CONSTRAINT_VIOLATION') : true
      return { x, y: { id: b } }
    },
  ],
}

/** Whether some order of the requests gives each its reply, and ends with these rows. */
function isExplained(rows, requests, end) {
  if (requests.length === 0) return isDeepStrictEqual(rows, end)
  return requests.some((request) => {
    let [after, said] = [{ ...rows }]
    try {
      said = request.model(after)
    } catch (code) {
      ;[after, said] = [rows, code]
    }
    return (
      isDeepStrictEqual(said, request.said) &&
      isExplained(
        after,
        requests.filter((other) => other !== request),
        end,
      )
    )
  })
}

const drawn = fc.record({
  kind: fc.constantFrom('transfer', ...Object.keys(KINDS)),
  a: fc.constantFrom(1, 2, 3, 1, 2, 3, 9),
  b: fc.integer({ min: 1, max: 3 }),
  n: fc.constantFrom(1, 30, 70, 120, 250),
  keyed: fc.nat(3).map((each) => each === 0),
  way: fc.constantFrom('at once', 'at once', 'at once', 'by the other', 'over HTTP'),
})

test.each(['version', 'pessimistic'])(
  'under %s, some serial order explains every reply and the final rows',
  async (lockManager) => {
    const { db, gateway, start } = await setUpGroups({ lockManager })
    const other = await start()
    const counts = { keys: 0, shared: 0, refusedInGroup: 0 }
    const property = fc.asyncProperty(fc.array(drawn, { minLength: 3, maxLength: 8 }), async (all) => {
      await db.sql.unsafe('delete from notes; update accounts set balance = 100, lock_version = 0')
      const requests = all
        // A version shown for a row that the same request writes twice is another matter.
        .filter(({ kind, a, b }) => kind !== 'transfer' || a !== b)
        .map(async (request) => {
          const [fields, model] = KINDS[request.kind](request)
          const query = `mutation ${request.kind === 'copy' ? '($v: Int! = 0)' : ''} { ${fields} }`
          const headers = {
            'lockgate-trace': '1',
            ...(request.keyed && { 'idempotency-key': `${counts.keys++}` }),
          }
          const reply = await (request.way === 'over HTTP'
            ? gateway.send(query, {}, headers)
            : atOnce(request.way === 'at once' ? gateway : other, [[query, {}, headers]])[0])
          if (attemptOf(reply).groupSize > 1) counts[reply.errors ? 'refusedInGroup' : 'shared']++
          expect(reply.status).toBe(reply.errors ? 'ROLLED_BACK' : 'COMMITTED')
          return { query, model, said: reply.code ?? reply.data }
        })
      const answered = await Promise.all(requests)
      const accounts =
        await db.sql`select id, balance, lock_version::text as _version from accounts where id < 4`
      const notes = await db.sql`select id from notes`
      const end = Object.fromEntries([
        ...accounts.map(({ id, ...rest }) => [id, rest]),
        ...notes.map(({ id }) => [`note ${id}`, true]),
      ])
      const fresh = Object.fromEntries([1, 2, 3].map((id) => [id, { balance: 100, _version: '0' }]))
      expect(isExplained(fresh, answered, end), JSON.stringify({ answered, end }, null, 1)).toBe(true)
    })
    await fc.assert(property, {
      seed: Number(process.env.SEED ?? 1),
      numRuns: Number(process.env.RUNS ?? 150),
      endOnFailure: true,
    })
    expect(Math.min(counts.shared, counts.refusedInGroup)).toBeGreaterThan(50)
  },
)
