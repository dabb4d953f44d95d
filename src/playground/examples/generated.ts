import type { Facts } from '../facts.ts'
import { blockingLevel, meaningOf } from '../levels.ts'
import { type Example, idempotencyHeader, WATCH_LOCKS } from './example.ts'
import { writingExamples } from './generated-writes.ts'
import { bindKey, type Sample, shown } from './sample.ts'

function readingExamples(facts: Facts, { table }: Sample): Example[] {
  const { list } = table.fields
  const column = table.columns.find(({ simple, field }) => simple && !/^(and|or|not)$/.test(field))?.field
  const relations = table.relations.slice(0, 2).map(({ field, many, target }) => {
    const other = facts.tables.find(({ label }) => label === target)
    const selection = other ? shown(other) : '__typename'
    return many ? `${field}(first: 3) { nodes { ${selection} } }` : `${field} { ${selection} }`
  })
  const examples = [
    {
      title: 'Page through the rows',
      expect: `The first rows of ${table.label}. Pass endCursor as after for the next page. A query never locks.`,
      query: `query Page($after: String) {
        ${list}(first: 5, after: $after) { nodes { ${shown(table)} } pageInfo { hasNextPage endCursor } }
      }`,
      variables: { after: null },
    },
    column !== undefined && {
      title: 'Filter and order',
      expect: `The rows with the highest ${column}, and how many have one.`,
      query: `query Filter {
        ${list}(where: {${column}: {isNull: false}}, orderBy: [{${column}: DESC}], first: 5) { totalCount nodes { ${shown(table)} } }
      }`,
    },
    relations.length > 0 && {
      title: 'Relations',
      expect: 'Follows foreign keys. Each relation costs one statement, whatever the number of rows.',
      query: `query Relations { ${list}(first: 3) { nodes { ${shown(table)} ${relations.join(' ')} } } }`,
    },
  ]
  return examples.flatMap((example) => (example ? { group: 'Reading', ...example } : []))
}

function lockingExamples(facts: Facts, sample: Sample): Example[] {
  const key = bindKey(sample)
  if (!key) return []
  const { declared, by, variables } = key
  const { find, list, lock } = sample.table.fields
  const row = `{ ${shown(sample.table)} _version _lockMode }`
  const blocking = blockingLevel(facts).name
  const examples: Example[] = [
    {
      group: 'Locking',
      title: 'Lock as you read',
      expect: `${meaningOf(facts, 'WRITE')} The lock lasts until the mutation commits.`,
      query: `mutation LockOneRead(${declared}) { ${find}(by: ${by}) @lock(mode: WRITE, timeout: 3000) ${row} }`,
    },
    {
      group: 'Locking',
      title: 'A datastore transaction',
      expect: `It reads at the configured readLockLevel without being told to. ${meaningOf(facts, facts.readLockLevel)}`,
      query: `mutation Datastore(${declared}) @transaction(optimistic: false) @lock(timeout: 3000) { ${find}(by: ${by}) ${row} }`,
    },
    {
      group: 'Locking',
      title: 'Lock rows of several tables',
      expect: `Add rows of any table: lockAll goes in the global order. ${meaningOf(facts, blocking)}`,
      query: `mutation LockAll(${declared}) {
        lockAll(rows: {${list}: [${by}]}, mode: ${blocking}, timeout: 3000) { ${list} ${row} }
      }`,
    },
    {
      group: 'Transactions',
      title: 'Hold a row',
      expect: `The transaction stays open, and this tab's next mutations join it until you commit or roll back. See it in Locks. ${meaningOf(facts, blocking)}`,
      query: `mutation Hold(${declared}) {
        beginTransaction { id expiresAt }
        ${lock}(by: ${by}, mode: ${blocking}, timeout: 3000) ${row}
      }`,
    },
    {
      group: 'Transactions',
      title: 'Serializable, with retries',
      expect:
        'Guards against phantoms, which no row lock can. If a rival gets in the way, it runs up to 3 more times.',
      query: `mutation Serializable(${declared}) @transaction(isolation: SERIALIZABLE, retries: 3) { ${find}(by: ${by}) ${row} }`,
    },
    {
      group: 'Transactions',
      title: 'Safe to repeat',
      expect:
        'With the Idempotency-Key in the headers pane, a second run replays the first reply. Until "lockgate migrate" has run, it gets BAD_USER_INPUT.',
      query: `mutation Once(${declared}) { ${find}(by: ${by}) ${row} }`,
      headers: idempotencyHeader(),
    },
  ]
  return examples.map((example) => ({ ...example, variables }))
}

/** Examples on a table of the user's own. The first only reads. */
export function generatedExamples(facts: Facts, sample: Sample): Example[] {
  return [
    ...readingExamples(facts, sample),
    ...writingExamples(sample),
    ...lockingExamples(facts, sample),
    WATCH_LOCKS,
  ]
}
