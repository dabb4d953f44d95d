import type { Facts } from '../facts.ts'
import { blockingLevel, meaningOf, reported } from '../levels.ts'
import { type Example, idempotencyHeader, WATCH_LOCKS } from './example.ts'

export function lockingExamples(facts: Facts): Example[] {
  const [read, write] = [reported(facts, 'READ'), reported(facts, 'WRITE')]
  const blocking = blockingLevel(facts).name
  const examples = [
    {
      title: 'Lock as you read',
      expect: `${meaningOf(facts, 'WRITE')} The stock reports ${write}. Its market reports NONE: a field's lock does not reach its relations.`,
      query: `mutation LockOneRead @transaction(optimistic: true) {
        stock(by: {symbol: "ACME"}) @lock(mode: WRITE) { price _lockMode market { name _lockMode } }
      }`,
    },
    {
      title: 'A plan for the whole request',
      expect: `${meaningOf(facts, 'READ')} The stock and its market both report ${read}.`,
      query: `mutation FetchPlan @lock(mode: READ, onWrite: WRITE, timeout: 3000) {
        stock(by: {symbol: "ACME"}) { _lockMode market { _lockMode } }
      }`,
    },
    {
      title: 'A datastore transaction',
      expect: `It reads at the configured readLockLevel without being told to. ${meaningOf(facts, facts.readLockLevel)}`,
      query: `mutation Datastore @transaction(optimistic: false) { account(by: {id: 3}) { balance _lockMode } }`,
    },
    {
      title: 'An explicit lock is never lowered',
      expect: `The row is locked at WRITE, then at READ, and reports ${write} both times.`,
      query: `mutation NeverLowered {
        first: lockStock(by: {symbol: "CRANE"}, mode: WRITE) { _lockMode }
        then: lockStock(by: {symbol: "CRANE"}, mode: READ, refresh: true) { _lockMode }
      }`,
    },
    {
      title: 'Lock rows of several tables',
      expect: `lockAll goes in the global order, and answers in the order asked. ${meaningOf(facts, blocking)}`,
      query: `mutation LockAll {
        lockAll(rows: {stocks: [{id: 2}, {id: 1}], markets: [{id: 1}]}, mode: ${blocking}, timeout: 3000) {
          stocks { symbol _lockMode } markets { code _lockMode }
        }
      }`,
    },
    {
      title: 'A job queue',
      expect: 'Claims the next job. Under every manager it passes over jobs that other workers hold.',
      query: `mutation Claim {
        updateJobs(where: {status: {eq: queued}}, first: 1, set: {status: running, worker: "worker-1"}) @lock(skipLocked: true) { id task payload }
      }`,
    },
    {
      title: 'Only mutations lock',
      expect: 'A query with @lock gets TRANSACTION_REQUIRED, because clients cache and repeat queries.',
      query: `query Refused { stock(by: {symbol: "ACME"}) @lock { price } }`,
    },
  ]
  return examples.map((example) => ({ group: 'Locking', ...example }))
}

export function transactionExamples(facts: Facts): Example[] {
  const blocking = blockingLevel(facts)
  const meanwhile = blocking.rowLock
    ? 'While "Hold a row" is open in another tab, this gets LOCK_TIMEOUT at once.'
    : facts.locksElsewhere
      ? 'Whether it gets past "Hold a row", open in another tab, is up to the manager.'
      : `Under ${facts.manager} it commits even while "Hold a row" is open in another tab, since that takes no row lock.`
  const examples = [
    {
      title: 'Hold a row',
      expect: `The transaction stays open, and this tab's next mutations join it until you commit or roll back. See it in Locks. ${meaningOf(facts, blocking.name)}`,
      query: `mutation Hold {
        beginTransaction { id expiresAt }
        lockStock(by: {symbol: "ACME"}, mode: ${blocking.name}) { price _lockMode }
      }`,
    },
    {
      title: 'Do not wait',
      expect: `Raises a price, unless it would have to wait. ${meanwhile}`,
      query: `mutation NoWait @lock(timeout: 0) { updateStock(by: {symbol: "ACME"}, increment: {price: "1"}) { price } }`,
    },
    {
      title: 'Serializable, with retries',
      expect:
        'Guards against phantoms, which no row lock can. If a rival gets in the way, it runs up to 3 more times.',
      query: `mutation Serializable @transaction(isolation: SERIALIZABLE, retries: 3) {
        jobs(where: {status: {eq: queued}}) { totalCount }
        createJob(input: {task: "count the queue"}) { id }
      }`,
    },
    {
      title: 'Safe to repeat',
      expect:
        'Run it twice: the Idempotency-Key in the headers pane makes it pay once, and replay the reply.',
      query: `mutation Pay { updateAccount(by: {owner: "reserve"}, decrement: {balance: "10"}) { balance } }`,
      headers: idempotencyHeader(),
    },
  ]
  const custom = {
    title: 'A custom resolver',
    expect: `It reads the stock at WRITE and its market at NONE, then sets the price. ${meaningOf(facts, 'WRITE')}`,
    query: `mutation Reprice { repriceStock(symbol: "ACME") { price } }`,
  }
  const all = [...examples, ...(facts.customMutations.includes('repriceStock') ? [custom] : []), WATCH_LOCKS]
  return all.map((example) => ({ ...example, group: 'Transactions' }))
}
