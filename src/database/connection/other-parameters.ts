import { didYouMean } from '../../support/suggest.ts'
import { LIBPQ_PARAMETERS, type Parameters } from './parameters.ts'

/** What becomes of each parameter that does not say where and how to log in. */

/** The driver's own options, which it reads from a query string. */
const FOR_DRIVER = [
  'min',
  'idle_timeout',
  'queue_timeout',
  'query_timeout',
  'cancel_timeout',
  'max_lifetime',
  'max_pipeline',
  'keep_alive',
  'fetch_types',
  'infer',
  'debug',
  'publications',
  'slot',
]

const USE_SCHEMAS = 'Remove it, and list the schemas to serve under schemas in the config.'
const USE_PREPARE = 'Remove it, and set pool.prepare to false if your pooler lacks prepared statements.'
const USE_PASSWORD = 'is not supported. Give the password instead.'

const REFUSED = new Map([
  ['schema', `is a parameter of Prisma. ${USE_SCHEMAS}`],
  ['currentSchema', `is a parameter of JDBC. ${USE_SCHEMAS}`],
  ['connection_limit', 'is a parameter of Prisma. Remove it, and set pool.size.'],
  ['pgbouncer', `is a parameter of Prisma. ${USE_PREPARE}`],
  ['statement_cache_size', `is a parameter of Prisma. ${USE_PREPARE}`],
  ['pool_timeout', 'is a parameter of Prisma. Remove it: limits.transactionTime bounds every wait.'],
  ['socket_timeout', 'is a parameter of Prisma. Remove it: limits.transactionTime bounds every wait.'],
  ['max_connection_lifetime', 'is a parameter of Prisma. Write max_lifetime instead.'],
  ['max_idle_connection_lifetime', 'is a parameter of Prisma. Write idle_timeout instead.'],
  ['sslaccept', 'is a parameter of Prisma. Write sslmode=verify-full for strict, or else sslmode=require.'],
  ['sslidentity', 'is a parameter of Prisma. Convert its file to PEM, and give sslcert and sslkey.'],
  ['scram_client_key', USE_PASSWORD],
  ['scram_server_key', USE_PASSWORD],
])

const ONLY_IDLE = 'Node can set keepalives_idle alone.'
const GATEWAYS_OWN = 'The gateway sets it itself.'

const WITHOUT_EFFECT = new Map([
  ['max', 'Set pool.size instead.'],
  ['prepare', 'Set pool.prepare instead.'],
  ['backoff', GATEWAYS_OWN],
  ['scheduler', GATEWAYS_OWN],
  ['keepalives_interval', ONLY_IDLE],
  ['keepalives_count', ONLY_IDLE],
  ['sslkeylogfile', "Use Node's --tls-keylog instead."],
])

/** Refuses what the gateway cannot do, and returns a notice for each harmless parameter that has no effect. */
export function checkSupport(parameters: Parameters): string[] {
  const refuse = (name: string, problem: string) => {
    throw parameters.refusal(name, problem)
  }
  for (const name of parameters.names) {
    const problem = REFUSED.get(name) ?? misspelling(name)
    if (problem) refuse(name, problem)
  }
  if (parameters.oneOf('gssencmode', ['disable', 'prefer', 'require']) === 'require')
    refuse('gssencmode', 'demands GSSAPI, which Lockgate lacks. Encrypt with sslmode=verify-full instead.')
  if (parameters.oneOf('sslcertmode', ['disable', 'allow', 'require']) === 'require')
    refuse('sslcertmode', 'cannot be require here. Remove it, and demand the certificate in pg_hba.conf.')
  if (!/^(0|false|off|no)$/i.test(parameters.get('replication') ?? 'off'))
    refuse('replication', 'asks for a session that cannot run prepared statements. Remove it.')
  if ((parameters.get('min_protocol_version') ?? '3.0') !== '3.0')
    refuse('min_protocol_version', 'is above 3.0, the version that Lockgate speaks. Remove it.')

  const reasons = new Map(WITHOUT_EFFECT)
  if (!/^(utf-?8|unicode|auto)$/i.test(parameters.get('client_encoding') ?? 'auto'))
    reasons.set('client_encoding', 'The gateway always speaks UTF-8.')
  return parameters.names
    .filter((name) => reasons.has(name))
    .map((name) => `${parameters.origin(name)} has no effect. ${reasons.get(name)}`)
}

/** The server would refuse such a name too, but only after a login without the protection that was meant. */
function misspelling(name: string): string | undefined {
  if (LIBPQ_PARAMETERS.includes(name)) return undefined
  const fold = (text: string) => text.toLowerCase().replace(/[-_]/g, '')
  const isNear = LIBPQ_PARAMETERS.some((known) => fold(known) === fold(name))
  const isAboutTls = /^ssl(?!_renegotiation_limit)[^.]*$/i.test(name)
  return isNear || isAboutTls ? `is not a parameter. ${didYouMean(name, LIBPQ_PARAMETERS)}` : undefined
}

function pick(parameters: Parameters, wanted: (name: string) => boolean): Record<string, string> {
  return Object.fromEntries(parameters.names.filter(wanted).map((name) => [name, parameters.get(name) ?? '']))
}

export function driverParameters(parameters: Parameters): Record<string, string> {
  return pick(parameters, (name) => FOR_DRIVER.includes(name))
}

/** What each session starts with. A name that nobody else claims is taken for a setting of the server. */
export function serverSettings(parameters: Parameters): Record<string, string> {
  const isClaimed = (name: string) =>
    LIBPQ_PARAMETERS.includes(name) || FOR_DRIVER.includes(name) || WITHOUT_EFFECT.has(name)
  return {
    application_name: parameters.get('fallback_application_name') ?? 'lockgate',
    // Node cannot set tcp_user_timeout on its end of a connection, but the server can on the other.
    ...pick(parameters, (name) => ['application_name', 'options', 'tcp_user_timeout'].includes(name)),
    ...pick(parameters, (name) => !isClaimed(name)),
  }
}
