import { groupBy } from '../support/group-by.ts'

/** Kinds of notice that a large schema has by the hundred, each with the words that follow a count of them. */
const TOPICS = {
  relationNames: 'relations have a short name that does not say which foreign key it follows',
  ambiguousRenames: 'renames of relations are ambiguous',
  unusedForeignKeys: 'foreign keys give no relation',
  refusals: 'writes or locks cannot run, because of a rule, a key or a foreign table',
  caveats: 'triggers or inheriting tables may cause a write or a lock to be refused',
  grants: 'grants by column leave out a system column that Lockgate reads',
  logins: 'roles cannot log in, which Citus needs of a role that requests run as',
  distribution: 'keys or versions are weaker on Citus',
  unloggedTables: 'tables are unlogged, so a crash empties them',
  tableNames: 'tables are served under changed names',
  columnNames: 'columns or keys are served under changed names',
  enumNames: 'enum types are served with changed names or labels',
}

export type Topic = keyof typeof TOPICS

/** Something to tell the operator. Many notices of one topic are summed up at start-up. */
export type Notice = string | { topic: Topic; text: string }

const MOST_LINES_FOR_A_TOPIC = 5

export const textOf = (notice: Notice) => (typeof notice === 'string' ? notice : notice.text)
export const topicOf = (notice: Notice) => (typeof notice === 'string' ? undefined : notice.topic)

/** The lines that start-up prints. A summary stands where the first notice of its topic would. */
export function summarize(notices: Notice[]): string[] {
  const byTopic = groupBy(notices, topicOf)
  return notices.flatMap((notice) => {
    if (typeof notice === 'string') return notice
    const { topic, text } = notice
    const all = byTopic.get(topic) ?? []
    // These come several to a foreign key, and each has a better name already, so they never get a line each.
    const most = topic === 'relationNames' ? 1 : MOST_LINES_FOR_A_TOPIC
    if (all.length <= most) return text
    return notice === all[0] ? `${all.length} ${TOPICS[topic]}. "lockgate check" lists them.` : []
  })
}
