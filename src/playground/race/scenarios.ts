import { bindKey, type Sample, shown } from '../examples/sample.ts'
import type { Facts } from '../facts.ts'
import { isRecord } from '../json.ts'
import { blockingLevel, meaningOf } from '../levels.ts'

export type Side = 'A' | 'B'

export interface Step {
  side: Side
  label: string
  query: string
  /** `seen` is the data of this side's step before. */
  variables?(seen: Record<string, unknown>): Record<string, unknown>
  /** The script goes on while this step waits. */
  blocks?: boolean
}

export interface Scenario {
  title: string
  /** What happens in the order given, under the manager in force. */
  expect: string
  /** A mutation that puts the rows in their starting state. */
  prepare?: string
  /** The arguments of `@transaction` for both sides. */
  transaction: string
  steps: Step[]
  /** A query for the final rows. */
  result: { query: string; variables?: Record<string, unknown> }
}

const DATASTORE = 'optimistic: false, isolation: READ_COMMITTED'
const OPTIMISTIC = 'optimistic: true, isolation: READ_COMMITTED'
const UNLOCKED = '@lock(mode: NONE, onWrite: NONE, timeout: -1)'
const CHECKING = 'by: {owner: "checking"}'

/** The races have two accounts of their own, so they leave the demo's rows alone. */
function onAccounts(...owners: string[]): Pick<Scenario, 'prepare' | 'result'> {
  const upserts = owners.map(
    (owner) =>
      `${owner}: upsertAccount(by: {owner: "${owner}"}, create: {owner: "${owner}", balance: "100"}, set: {balance: "100"}) { id }`,
  )
  const reads = owners.map((owner) => `${owner}: account(by: {owner: "${owner}"}) { balance }`)
  return {
    prepare: `mutation @lock(timeout: 3000) { ${upserts.join(' ')} }`,
    result: { query: `{ ${reads.join(' ')} }` },
  }
}

function read(side: Side, mode?: string): Step {
  const plan = mode ? `@lock(mode: ${mode}, timeout: -1)` : UNLOCKED
  return {
    side,
    label: mode ? `Read the balance at ${mode}` : 'Read the balance',
    query: `mutation ${plan} { account(${CHECKING}) { balance } }`,
    blocks: mode !== undefined,
  }
}

function deposit(side: Side, amount: number): Step {
  return {
    side,
    label: `Write what it read + ${amount}, commit`,
    query: `mutation ($balance: Decimal!) ${UNLOCKED} { updateAccount(${CHECKING}, set: {balance: $balance}) { balance } commitTransaction }`,
    variables: ({ account }) => ({
      balance: (Number(isRecord(account) && account.balance) + amount).toFixed(2),
    }),
  }
}

function rowLockOutcome(facts: Facts): string {
  const { name, rowLock, checkVersion } = blockingLevel(facts)
  const outcome = () => {
    if (rowLock === 'exclusive') return 'B waits until A commits, reads 110, and both deposits count: 130.'
    if (rowLock) return 'Both get the shared lock, so their writes deadlock and one is rolled back.'
    if (facts.locksElsewhere)
      return 'If that lock excludes B, it waits, reads 110, and both deposits count: 130.'
    return checkVersion
      ? 'It takes no row lock, so B does not wait, and gets VERSION_CONFLICT instead: 110.'
      : "B does not wait, and A's deposit is lost all the same: 120."
  }
  return `${meaningOf(facts, name)} ${outcome()}`
}

function writeSkewSteps(): Step[] {
  const look = (side: Side): Step => ({
    side,
    label: 'Read both balances',
    query: `mutation ${UNLOCKED} { checking: account(${CHECKING}) { balance } savings: account(by: {owner: "savings"}) { balance } }`,
  })
  const withdraw = (side: Side, owner: string): Step => ({
    side,
    label: `Take 150 from ${owner}, commit`,
    query: `mutation ${UNLOCKED} { updateAccount(by: {owner: "${owner}"}, decrement: {balance: "150"}) { balance } commitTransaction }`,
  })
  return [look('A'), look('B'), withdraw('A', 'checking'), withdraw('B', 'savings')]
}

export function demoScenarios(facts: Facts): Scenario[] {
  const deposits = (mode?: string) => [read('A', mode), read('B', mode), deposit('A', 10), deposit('B', 20)]
  const add = (amount: number, timeout: number) =>
    `mutation @lock(timeout: ${timeout}) { updateAccount(${CHECKING}, increment: {balance: "${amount}"}) { balance } }`
  return [
    {
      title: 'Lost update',
      expect:
        "Both read 100 with no lock and no version check. Under every manager both commit, and B overwrites A's deposit: 120, not 130.",
      transaction: DATASTORE,
      steps: deposits(),
      ...onAccounts('checking'),
    },
    {
      title: 'Version check',
      expect:
        'The same in optimistic transactions. Under every manager B gets VERSION_CONFLICT, because the row changed after B read it: 110, and B knows to try again.',
      transaction: OPTIMISTIC,
      steps: deposits(),
      ...onAccounts('checking'),
    },
    {
      title: 'Row lock',
      expect: rowLockOutcome(facts),
      transaction: DATASTORE,
      steps: deposits(blockingLevel(facts).name),
      ...onAccounts('checking'),
    },
    {
      title: 'Timeout',
      expect:
        'Under every manager a write holds its row. B waits one second and gets LOCK_TIMEOUT, then A commits: 110.',
      transaction: OPTIMISTIC,
      steps: [
        { side: 'A', label: 'Add 10', query: add(10, -1) },
        { side: 'B', label: 'Add 20, waiting 1 s at most', query: add(20, 1000) },
        { side: 'A', label: 'Commit', query: 'mutation { commitTransaction }' },
      ],
      ...onAccounts('checking'),
    },
    {
      title: 'Write skew',
      expect:
        'Two accounts must not total below 0. Each side sees 200, and takes 150 from a different one. Neither locks what it only reads, so under every manager both commit: -50 each. SERIALIZABLE would stop it.',
      transaction: OPTIMISTIC,
      steps: writeSkewSteps(),
      ...onAccounts('checking', 'savings'),
    },
  ]
}

/** A race on a row of the user's own, to edit. As it stands it commits nothing. */
export function ownScenario(facts: Facts, sample: Sample): Scenario[] {
  const key = bindKey(sample)
  if (!key) return []
  const { declared, by, variables } = key
  const { lock, find } = sample.table.fields
  const level = blockingLevel(facts).name
  const row = `{ ${shown(sample.table)} }`
  const take = (side: Side): Step => ({
    side,
    label: `Lock the row at ${level}`,
    query: `mutation (${declared}) { ${lock}(by: ${by}, mode: ${level}, timeout: -1) ${row} }`,
    variables: () => variables,
    blocks: true,
  })
  const end = (side: Side): Step => ({ side, label: 'Roll back', query: 'mutation { rollbackTransaction }' })
  return [
    {
      title: `One row of ${sample.table.label}`,
      expect: `${meaningOf(facts, level)} Both sides roll back. Open a step to edit it.`,
      transaction: OPTIMISTIC,
      steps: [take('A'), take('B'), end('A'), end('B')],
      result: { query: `query (${declared}) { ${find}(by: ${by}) ${row} }`, variables },
    },
  ]
}
