import fc from 'fast-check'
import { expect, test } from 'vitest'
import { setUp } from '../support/gateway.ts'
import { ddlOf, KEYS, shape } from './drawn-tables.ts'

/**
 * Two or three clients take turns on a drawn table. Every write adds 1 to a counter, or nothing, so a lost write
 * shows in the sum. Nobody waits for a lock, which makes each schedule run the same way every time.
 * SEED and RUNS vary it.
 */

const SEED = Number(process.env.SEED ?? 1)
const RUNS = Number(process.env.RUNS ?? 60)
const TABLES = Math.min(Math.ceil(RUNS / 3), 150)
const ROW = '{ slot n _version }'

const action = fc.record({
  verb: fc.constantFrom(
    'read',
    'read',
    'lock',
    'set',
    'set',
    'setAll',
    'save',
    'resave',
    'add',
    'entry',
    'respell',
    'upsert',
  ),
  slot: fc.constantFrom(0, 0, 0, 1),
  spelling: fc.constantFrom(0, 1),
  pick: fc.nat(3),
})
const request = fc.array(action, { minLength: 1, maxLength: 3 })
const schedule = fc.array(fc.record({ client: fc.nat(2), actions: request, commits: fc.boolean() }), {
  minLength: 4,
  maxLength: 9,
})

/** An action's field, and how much it adds. `known` is the counter as this transaction last saw it. */
function fieldOf({ name, key }, { verb, slot, spelling, pick }, known, pairs) {
  const Type = `${name.toUpperCase()}Row`
  const k = KEYS[key][slot][spelling]
  const by = `by: {k: ${k}}`
  const form = pairs.filter((pair) => pair.slot === slot).at(-1 - (pick % 2))
  const save = (more) =>
    `update${Type}(${by}, set: {n: ${form.n + more}}, expectVersion: "${form._version}") ${ROW}`
  if (verb === 'set' && known !== undefined) return [`update${Type}(${by}, set: {n: ${known + 1}}) ${ROW}`, 1]
  if (verb === 'setAll' && known !== undefined)
    return [`update${Type}s(where: {slot: {eq: ${slot}}}, set: {n: ${known + 1}}, expectCount: 1) ${ROW}`, 1]
  if (verb === 'save' && form && known === null) return [save(1), 1]
  if (verb === 'resave' && form && known === null) return [save(0), 0]
  if (verb === 'add') return [`update${Type}(${by}, increment: {n: 1}) ${ROW}`, 1]
  if (verb === 'respell') return [`update${Type}(${by}, set: {k: ${k}}, increment: {n: 1}) ${ROW}`, 1]
  if (verb === 'entry') return [`create${name.toUpperCase()}Entry(input: {slot: ${slot}}) { id }`, 1]
  if (verb === 'upsert') return [`upsert${Type}(${by}, create: {k: ${k}, slot: ${slot}}) ${ROW}`, 0]
  if (verb === 'lock') return [`lock${Type}(${by}, mode: ${pick % 2 ? 'READ' : 'WRITE'}) ${ROW}`, 0]
  return [`${name}Rows(where: {slot: {eq: ${slot}}}) { nodes ${ROW} }`, 0]
}

/** One client's transaction: what it has added and seen so far. */
const fresh = () => ({ id: undefined, added: [0, 0], pairs: [], read: new Map(), wrote: new Set() })

async function play(gateway, db, table, turns, outcomes) {
  await db.sql.unsafe(`call ${table.name}_reset()`)
  const clients = [fresh(), fresh(), fresh()]
  const totals = [0, 0]
  const committed = []

  /** The counter that a version passes for, or the code with which it fails. */
  async function probe({ slot, _version }) {
    const reply = await gateway.send(
      `mutation { row: ${table.name}Row(by: {k: ${KEYS[table.key][slot][0]}}, expectVersion: "${_version}") { n } }`,
    )
    return reply.code ?? reply.data.row.n
  }

  async function take({ client, actions, commits }) {
    const tx = clients[client]
    const adds = [0, 0]
    const fields = actions.map((each, index) => {
      const { slot, verb } = each
      // A client sets a counter from what it has read only until it writes that row itself.
      const known = tx.wrote.has(slot) ? undefined : verb.includes('save') ? null : tx.read.get(slot)
      const [field, amount] = fieldOf(table, each, known, committed)
      adds[slot] += amount
      if (!field.startsWith(table.name) && !field.startsWith('lock')) tx.wrote.add(slot)
      return `f${index}: ${field}`
    })
    const before = tx.id === undefined && !commits ? 'beginTransaction { id }' : ''
    const after = tx.id !== undefined && commits ? 'commitTransaction' : ''
    const headers = tx.id === undefined ? {} : { 'lockgate-transaction': tx.id }
    const reply = await gateway.send(
      `mutation { ${before} ${fields.join(' ')} ${after} }`,
      undefined,
      headers,
    )
    outcomes.add(reply.code ?? reply.status)
    if (reply.status !== 'OPEN') clients[client] = fresh()
    if (reply.errors) return

    const pairs = actions
      .flatMap((_, index) => [reply.data[`f${index}`].nodes ?? reply.data[`f${index}`]].flat())
      .filter((row) => row._version)
    tx.id ??= reply.data.beginTransaction?.id
    tx.pairs.push(...pairs)
    for (const slot of [0, 1]) tx.added[slot] += adds[slot]
    for (const [index, { verb, slot }] of actions.entries())
      if (verb === 'read' || verb === 'lock')
        tx.read.set(slot, (reply.data[`f${index}`].nodes?.[0] ?? reply.data[`f${index}`]).n)
    if (reply.status !== 'COMMITTED') return

    for (const slot of [0, 1]) totals[slot] += tx.added[slot]
    committed.push(...tx.pairs)
    for (const pair of committed.slice(-6)) {
      const passesFor = await probe(pair)
      if (typeof passesFor === 'number') expect(passesFor, JSON.stringify(pair)).toBe(pair.n)
    }
    // The last that a committing reply shows of a row has to be valid, if its counter is the final one.
    for (const slot of [0, 1]) {
      const last = pairs.findLast((pair) => pair.slot === slot)
      const isLastField = actions.findLast((each) => each.slot === slot && each.verb !== 'entry')
      if (last && isLastField)
        expect([await probe(last), last.n]).toEqual([
          expect.not.stringMatching('VERSION_CONFLICT'),
          totals[slot],
        ])
    }
  }

  try {
    for (const turn of turns) await take(turn)
    for (const [client, { id }] of clients.entries())
      if (id) await take({ client, actions: [], commits: true })
  } finally {
    for (const { id } of clients)
      if (id)
        await gateway.send('mutation { rollbackTransaction }', undefined, { 'lockgate-transaction': id })
  }
  const rows = await db.sql.unsafe(`select n from ${table.name}_rows order by slot`)
  expect(rows.map(({ n }) => n)).toEqual(table.layout === 'inherited' ? [...totals, 0] : totals)
}

test.each(['version', 'pessimistic', 'mixed'])(
  'under %s no committed write is lost, and each version belongs to the values beside it',
  { timeout: 3_000_000 },
  async (lockManager) => {
    const seed = SEED + lockManager.length
    const tables = fc
      .sample(shape, { seed, numRuns: TABLES })
      .map((drawn, index) => ({ ...drawn, name: `t${index}` }))
    const { db, gateway } = await setUp({
      ddl: `create extension citext; ${tables.map((table) => ddlOf(table.name, table)).join('')}`,
      lockManager,
      versionColumn: 'v',
      lockTimeout: 0,
      retries: 0,
    })
    const outcomes = new Set()
    await fc.assert(
      fc.asyncProperty(fc.constantFrom(...tables), schedule, (table, turns) =>
        play(gateway, db, table, turns, outcomes),
      ),
      { seed, numRuns: RUNS },
    )
    const expected = ['COMMITTED', 'OPEN', 'VERSION_CONFLICT', 'LOCK_TIMEOUT']
    const refusals = ['UNSUPPORTED_LOCK', 'CONSTRAINT_VIOLATION']
    expect([...outcomes].filter((code) => !refusals.includes(code)).sort()).toEqual(expected.sort())
  },
)
