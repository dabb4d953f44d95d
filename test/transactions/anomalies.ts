import { until } from '../support/database.ts'

/**
 * The ten anomalies that Hermitage names, each as a schedule on the rows (1, 10) and (2, 20).
 * A schedule returns a function that says, once every transaction has ended, whether the anomaly happened.
 */

/** One client of an open transaction. A step that blocks is left waiting, and its later steps queue behind it. */
export async function actor(gateway, { isolation, optimistic, mode }) {
  const tx = await gateway.begin(`@transaction(isolation: ${isolation}, optimistic: ${optimistic})`)
  const lock = mode ? `@lock(mode: ${mode})` : ''
  const self = { seen: [], committed: false, last: Promise.resolve(), busy: 0 }

  function step(field, onData = (_) => {}) {
    self.busy++
    self.last = self.last.then(async () => {
      const reply = await tx.send(`mutation ${lock} { it: ${field} }`)
      const expected = [
        undefined,
        'VERSION_CONFLICT',
        'SERIALIZATION_FAILURE',
        'DEADLOCK',
        'TRANSACTION_NOT_FOUND',
      ]
      if (!expected.includes(reply.code)) throw new Error(JSON.stringify(reply))
      if (reply.data) onData(reply.data.it)
      self.busy--
    })
  }

  return Object.assign(self, {
    read: (id) => step(`item(by: {id: ${id}}) { value }`, (item) => self.seen.push(item.value)),
    countFrom: (least) =>
      step(`items(where: {value: {gte: ${least}}}) { nodes { id } }`, ({ nodes }) =>
        self.seen.push(nodes.length),
      ),
    write: (id, value) => step(`updateItem(by: {id: ${id}}, set: {value: ${value}}) { id }`),
    insert: (id, value) => step(`createItem(input: {id: ${id}, value: ${value}}) { id }`),
    commit: () => step('commitTransaction', () => Object.assign(self, { committed: true })),
    rollback: () => step('rollbackTransaction'),
  })
}

/** Starts each step once every transaction has finished its earlier ones or is waiting for a lock. */
export async function play(db, actors, steps) {
  const waiting = () => actors.filter(({ busy }) => busy > 0).length
  for (const step of steps) {
    step()
    await until(async () => waiting() === 0 || waiting() === (await db.blocked()))
  }
  await Promise.all(actors.map(({ last }) => last))
}

const bothCommitted = (a, b) => a.committed && b.committed

export const ANOMALIES = {
  G0: (a, b) => ({
    steps: [
      () => a.write(1, 11),
      () => b.write(1, 12),
      () => b.write(2, 22),
      () => a.write(2, 21),
      a.commit,
      b.commit,
    ],
    happened: ([first, second]) => second - first !== 10,
  }),
  G1a: (a, b) => ({
    steps: [() => a.write(1, 101), () => b.read(1), a.rollback, b.commit],
    happened: () => b.seen.includes(101),
  }),
  G1b: (a, b) => ({
    steps: [() => a.write(1, 101), () => b.read(1), () => a.write(1, 11), a.commit, b.commit],
    happened: () => b.seen.includes(101),
  }),
  G1c: (a, b) => ({
    steps: [() => a.write(1, 11), () => b.write(2, 22), () => a.read(2), () => b.read(1), a.commit, b.commit],
    happened: () => a.seen[0] === 22 && b.seen[0] === 11,
  }),
  OTV: (a, b, c) => ({
    steps: [
      () => a.write(1, 11),
      () => a.write(2, 19),
      () => b.write(1, 12),
      a.commit,
      () => c.read(1),
      () => b.write(2, 18),
      () => c.read(2),
      b.commit,
      c.commit,
    ],
    happened: () => (c.seen[0] === 11 && c.seen[1] === 20) || (c.seen[0] === 12 && c.seen[1] === 19),
  }),
  PMP: (a, b) => ({
    steps: [() => a.countFrom(30), () => b.insert(3, 30), b.commit, () => a.countFrom(30), a.commit],
    happened: () => a.committed && a.seen[0] !== a.seen[1],
  }),
  P4: (a, b) => ({
    steps: [() => a.read(1), () => b.read(1), () => a.write(1, 11), () => b.write(1, 12), a.commit, b.commit],
    happened: () => bothCommitted(a, b) && b.seen[0] === 10,
  }),
  'G-single': (a, b) => ({
    steps: [() => a.read(1), () => b.write(1, 12), () => b.write(2, 18), b.commit, () => a.read(2), a.commit],
    happened: () => a.committed && a.seen[0] + a.seen[1] !== 30,
  }),
  'G2-item': (a, b) => ({
    steps: [
      () => a.read(1),
      () => a.read(2),
      () => b.read(1),
      () => b.read(2),
      () => a.write(1, 11),
      () => b.write(2, 21),
      a.commit,
      b.commit,
    ],
    happened: () => bothCommitted(a, b) && a.seen[1] === 20 && b.seen[0] === 10,
  }),
  G2: (a, b) => ({
    steps: [
      () => a.countFrom(30),
      () => b.countFrom(30),
      () => a.insert(3, 30),
      () => b.insert(4, 42),
      a.commit,
      b.commit,
    ],
    happened: () => bothCommitted(a, b) && a.seen[0] === 0 && b.seen[0] === 0,
  }),
}
