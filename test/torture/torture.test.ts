import { cp, mkdtemp, readFile, rm, symlink, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { REPOSITORY } from '../cli/lockgate.ts'
import { FAULTS } from './faults.ts'
import { torture } from './run.ts'

const TIMEOUT = 180_000

/** A copy of the build with one piece of one file replaced. */
async function brokenBuild(file, piece, replacement) {
  const folder = await mkdtemp(join(tmpdir(), 'lockgate-broken-'))
  onTestFinished(() => rm(folder, { recursive: true }))
  for (const name of ['dist', 'package.json'])
    await cp(join(REPOSITORY, name), join(folder, name), { recursive: true })
  await symlink(join(REPOSITORY, 'node_modules'), join(folder, 'node_modules'))
  const path = join(folder, 'dist', file)
  const source = await readFile(path, 'utf8')
  expect(source).toMatch(piece)
  await writeFile(path, source.replace(piece, replacement))
  return join(folder, 'dist')
}

test.each([false, true])(
  'with groups %s, every reply agrees with the database after each kind of fault',
  { timeout: TIMEOUT },
  async (groups) => {
    const { problems, faults, transfers } = await torture({
      transactions: 500,
      faults: 7,
      clients: 8,
      seconds: 120,
      groups,
    })
    expect(problems).toEqual([])
    expect(transfers.some(({ answers }) => answers[0].shared)).toBe(groups)
    expect(faults.toSorted()).toEqual(Object.keys(FAULTS.server).toSorted())
    expect(transfers.map(({ answers }) => answers[0].status)).toEqual(
      expect.arrayContaining(['COMMITTED', 'ROLLED_BACK', 'UNKNOWN', 'NO_REPLY']),
    )
  },
)

test('every reply agrees with the survivor of three failovers', { timeout: TIMEOUT }, async () => {
  const { problems, outages, transfers } = await torture({
    on: 'failover',
    transactions: 300,
    faults: 3,
    clients: 8,
  })
  expect(problems).toEqual([])
  expect(outages).toHaveLength(3)
  expect(transfers.map(({ answers }) => answers[0].code)).toContain('DATABASE_UNAVAILABLE')
})

test('the checker catches a build that calls a lost commit rolled back', { timeout: TIMEOUT }, async () => {
  const dist = await brokenBuild(
    'database/batch-failure.js',
    /function mayHaveCommitted\(.*\{/,
    '$& return false;',
  )
  const { problems } = await torture({
    dist,
    transactions: 50,
    faults: 2,
    clients: 4,
    only: ['cut after commit'],
  })
  expect(problems).toContainEqual(expect.stringContaining('is ROLLED_BACK, but in the ledger'))
})
