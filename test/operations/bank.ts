import { randomBytes } from 'node:crypto'
import { onTestFinished } from 'vitest'
import { parse } from 'yaml'
import { migrate } from '../../src/database/idempotency-table.ts'
import { bearer } from '../access/support.ts'
import { project } from '../config/project.ts'
import { blocks } from '../docs/markdown.ts'
import { onServer, runScript } from '../support/database.ts'
import { setUp } from '../support/gateway.ts'

const [SQL, OPERATION, CONFIG] = ['sql', 'graphql', 'yaml'].map(
  (language) => blocks('docs/security.md', language)[0],
)

/**
 * The bank as docs/security.md sets it up, with any further operations. Roles belong to the whole cluster, so `own`
 * gives those in a text this test's suffix.
 */
export async function setUpBank({ more = '', ddl = '', auth = {}, ...config } = {}) {
  const suffix = randomBytes(4).toString('hex')
  const own = (text) => text.replace(/\b(gateway|customer|visitor|bank)\b/g, `$1_${suffix}`)
  onTestFinished(() => onServer(own('drop role gateway, customer, visitor, bank')))
  const { db, another } = await setUp()
  await migrate(db.sql)
  await runScript(db.sql, own(SQL + ddl))
  const written = parse(own(CONFIG))
  const { username, password } = new URL(written.databaseUrl)
  const folder = project({
    'operations/transfer.graphql': own(OPERATION),
    'operations/more.graphql': own(more),
  })
  const start = (changes = {}) =>
    another({
      ...written,
      databaseUrl: Object.assign(new URL(db.url), { username, password }).href,
      operations: `${folder}/${written.operations}`,
      auth: { ...written.auth, ...JSON.parse(own(JSON.stringify(auth))) },
      ...config,
      ...changes,
    })
  const gateway = await start()
  const token = (claims) =>
    bearer(JSON.parse(own(JSON.stringify(claims))), Buffer.from(written.auth.jwt.secret))
  const payroll = await token({ role: 'customer', sub: 'payroll' })
  return {
    db,
    gateway,
    start,
    own,
    token,
    payroll,
    text: own(OPERATION),
    /** As the owner of account 2, unless `headers` say otherwise. */
    call: (documentId, variables = {}, headers = {}) =>
      gateway.post({ documentId, variables }, { ...payroll, ...headers }),
    balances: async () =>
      (await db.sql`select balance::float8 from accounts order by id`).map(({ balance }) => balance),
  }
}

export const PAY = { from: 2, to: 3, amount: '25.00' }
export const UNTOUCHED = [1000, 1000, 1000, 1000]
