/** The tests of the other suites that do not apply on Citus, each by a part of its name, under the reason. */
export const LEFT_OUT = Object.values({
  'Isolation above read committed is refused.': [
    'REPEATABLE_READ',
    'SERIALIZABLE',
    'at serializable',
    '/metrics counts outcomes',
    'is taken at the first write or row lock if it is optimistic',
  ],
  'Distributed tables have no triggers here, and no foreign keys to one another.': [
    'own trigger',
    'own cascade',
    'a trigger on',
    'deferred trigger',
    'a failure at the commit stores nothing',
    'whose waits escape lock_timeout',
    'one that is slow and waits for no lock',
  ],
  'A second unique key holds only within a shard.': ['an insert of the same key'],
  'A filter cannot follow a relation that is not on the distribution column.': ['desks\\(where'],
  'A row is queued for in the gateway only if its key names its shard.': [
    'updates by another key that wait for one row',
  ],
  'A lock across shards takes a statement for each row.': ['10,000 rows in a few statements'],
  'Its set-up changes the distribution column.': [
    'errors and traces show nothing of a redacted',
    'has redacted stays concealed',
  ],
  'The set-up has run lockgate migrate.': [
    'refused until lockgate migrate has run',
    'a table of a newer format',
  ],
  'It takes a role that cannot log in.': ['row-level security hides from the lock does not pass its check'],
  'It looks for the waiting session on the coordinator.': ["an administrator's cancel is neither"],
}).flat()
