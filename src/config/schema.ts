import { z } from 'zod'
import { BUILT_IN_MANAGERS } from '../locking/built-in.ts'
import { duration, field, flag, integer, list, matching, named, section, size, text } from './fields.ts'
import * as values from './values.ts'

/** Every key, once. Validation, defaults, the environment's names and the JSON Schema all come from here. */

const graphqlName = matching(
  /^(?!__)[A-Za-z_]\w*$/,
  'a GraphQL name (ASCII letters, digits and _, not starting with a digit or __)',
)

const textOrObject = (expected: string, examples: string[]) =>
  field<string | object>({
    read: (value) =>
      typeof value === 'object' && value && !Array.isArray(value) ? value : values.readText(value),
    expected,
    json: { type: 'string', examples },
  })

const level = field({
  read: (value) => (typeof value === 'number' ? value : values.readText(value)),
  expected: 'the name or number of a lock level',
  json: { type: ['string', 'integer'], examples: ['none', 'read', 'write'] },
})

const exposure = {
  as: graphqlName.optional().describe('Its name in GraphQL.'),
  hidden: flag.optional().describe('Leaves it out of the API.'),
  readOnly: flag.optional().describe('Clients cannot write it.'),
}

const table = section({
  ...exposure,
  versionColumn: text.optional().describe("An integer or timestamp column that holds each row's version."),
  columns: named(section(exposure).prefault({})).optional().describe('Settings by column name.'),
  relations: named(graphqlName)
    .optional()
    .describe('Names for relation fields, by foreign key constraint or by a name that they have.'),
})

const jwt = section({
  secret: field({
    read: (value) => (typeof value === 'string' && Buffer.byteLength(value) >= 32 ? value : undefined),
    expected: 'a text of at least 32 bytes, such as the output of "openssl rand -hex 32"',
    json: { type: 'string' },
    secret: true,
  })
    .optional()
    .describe('The shared key that signs tokens, of at least 32 bytes.'),
  jwksUrl: field({
    read: values.readHttpUrl,
    expected: 'an http(s) URL',
    json: { type: 'string' },
    secret: true,
  })
    .optional()
    .describe("Where the issuer's public keys are."),
  issuer: text.optional().describe('The "iss" that tokens must have.'),
  audience: text.optional().describe('The "aud" that tokens must have.'),
  roleClaim: text
    .prefault('role')
    .describe('The claim that names the database role, or lists roles. Dots lead into nested claims.'),
}).refine(({ secret, jwksUrl }) => (secret === undefined) !== (jwksUrl === undefined), {
  error: 'Set exactly one of secret and jwksUrl.',
})

const auth = z.union([
  z.preprocess((value) => values.readText(value)?.toLowerCase(), z.literal('none')),
  section(
    {
      jwt: jwt.describe('How tokens are verified.'),
      roles: list(text)
        .refine((names) => names.length > 0, 'Name at least one role, or leave the key out.')
        .refine((names) => !names.includes('none'), '"none" is not a role. Remove it.')
        .optional()
        .describe('The roles that a token may name. Of a token that has several, the first here is taken.'),
      anonymousRole: text.optional().describe('The database role of a request without a token.'),
      adminRole: text.optional().describe('The role that may administer the gateway.'),
    },
    '"none", or ',
  ),
])

const limits = section({
  transactionTime: duration(1).prefault('60s').describe("One request's work, waits included."),
  idleHoldingLocks: duration(1)
    .prefault('30s')
    .describe('Idling of an open transaction that holds a connection.'),
  idle: duration(1).prefault('1h').describe('Idling of an open transaction that holds no connection.'),
  openTransactions: integer(0).prefault(10_000).describe('Open transactions at one time.'),
  rowsPerTransaction: integer(1).prefault(100_000).describe('Rows that one transaction may meet.'),
  pageSize: integer(1).prefault(1000).describe('Rows in one page of a list.'),
  depth: integer(1).prefault(20).describe('Nesting of one operation.'),
  bodyBytes: size.prefault('10MB').describe("The size of a request's body."),
  batchSize: integer(1).prefault(20).describe('Requests in one HTTP batch.'),
})

export const configSchema = section({
  databaseUrl: field({
    read: values.readDatabaseUrl,
    expected:
      'a URL of the form postgres://HOST:PORT/DATABASE?NAME=VALUE, with any / ? # @ & or % in its password or other parts percent-encoded',
    json: { type: 'string' },
    secret: true,
  })
    .optional()
    .describe('The database. Without it, Lockgate runs an embedded PostgreSQL with the demo.'),
  migrations: field({ read: values.readText, expected: 'the path of a folder', json: { type: 'string' } })
    .optional()
    .describe(
      'A folder of .sql files, which the embedded server runs in place of the demo: in name order, each once.',
    ),
  schemas: list(text)
    .refine((names) => names.length > 0, 'Name at least one schema.')
    .prefault(['public'])
    .describe('The schemas to introspect.'),
  drizzleSchema: textOrObject('the path of a Drizzle schema module', ['./schema.ts'])
    .optional()
    .describe('A Drizzle schema module, whose tables are served instead of those in schemas.'),
  tables: named(table.prefault({})).prefault({}).describe('Settings by table, as name or schema.name.'),
  versionColumn: text
    .optional()
    .describe('The version column of every table that has a column of this name.'),
  functions: list(text).prefault([]).describe('The SQL functions to serve, as name or schema.name.'),
  showRaised: flag
    .prefault(false)
    .describe("Whether the message of a trigger's or function's RAISE EXCEPTION reaches the client."),
  operations: field<string | string[]>({
    read: (value) =>
      Array.isArray(value) && value.every((each) => typeof each === 'string')
        ? value
        : values.readText(value),
    expected: 'the path of a folder, or a list of GraphQL texts',
    json: { type: 'string', examples: ['./operations'] },
  })
    .optional()
    .describe('The named operations: a folder of .graphql files.'),
  onlyOperations: flag
    .prefault(false)
    .describe('Whether any other document is refused, except for adminRole.'),
  lockManager: textOrObject(
    'a name such as "pessimistic", or the path of a module',
    Object.keys(BUILT_IN_MANAGERS),
  )
    .prefault('version')
    .describe('A name or a path, with any options in brackets: pessimistic(VersionCheckOnReadLock=true).'),
  optimistic: flag.prefault(true).describe('Whether transactions lock only what they are told to.'),
  readLockLevel: level.prefault('read').describe('The level at which a datastore transaction reads.'),
  writeLockLevel: level.prefault('write').describe('The level at which a datastore transaction writes.'),
  lockTimeout: duration(-1).prefault(-1).describe('The longest wait for a lock: -1 is no limit, 0 no wait.'),
  isolation: field({
    read: values.readIsolation,
    expected: 'read committed, repeatable read or serializable',
    json: { enum: values.ISOLATIONS },
  })
    .prefault('read committed')
    .describe('The isolation level of transactions.'),
  retries: integer(0)
    .prefault(5)
    .describe('How often a request is run again after a conflict or a deadlock.'),
  groupCommit: flag
    .prefault(false)
    .describe('Whether mutations that are waiting at the same moment share one commit.'),
  host: field({
    read: values.readHost,
    expected: 'a host name or address with no port',
    json: { type: 'string' },
  })
    .prefault('127.0.0.1')
    .describe('The address to listen on. Any but loopback needs auth.'),
  port: integer(0, 65_535).prefault(4000).describe('The port to listen on. 0 picks a free one.'),
  instance: matching(/^[\w-]{1,64}$/, 'up to 64 letters, digits, _ and -')
    .optional()
    .describe('The prefix of transaction ids. Random if absent.'),
  pool: section({
    size: integer(2).prefault(20).describe('The most connections to the database.'),
    prepare: flag.prefault(true).describe('Whether statements are prepared.'),
  })
    .prefault({})
    .describe('Connections to the database.'),
  auth: auth.optional().describe('Who may call: "none" for anyone, or JSON Web Tokens.'),
  corsOrigins: list(
    field({
      read: values.readWebOrigin,
      expected: 'an origin such as https://app.example.com, with no path',
      json: { type: 'string' },
    }),
  )
    .prefault([])
    .describe('The web origins whose pages may call the gateway.'),
  playground: flag
    .optional()
    .describe(
      'Whether a browser gets the playground. By default, only on loopback. With auth.jwt, true also gives every caller traces.',
    ),
  limits: limits.prefault({}).describe('What one client may use.'),
})
