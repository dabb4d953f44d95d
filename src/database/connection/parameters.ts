import { SetupError } from '../../support/errors.ts'
import { readService } from './service-file.ts'
import { parseUrl } from './url.ts'

/** The connection parameters of libpq, the library beneath psql, each with its environment variables. */
const VARIABLES = {
  host: ['PGHOST'],
  hostaddr: ['PGHOSTADDR'],
  port: ['PGPORT'],
  dbname: ['PGDATABASE'],
  user: ['PGUSERNAME', 'PGUSER'],
  password: ['PGPASSWORD'],
  passfile: ['PGPASSFILE'],
  service: ['PGSERVICE'],
  require_auth: ['PGREQUIREAUTH'],
  channel_binding: ['PGCHANNELBINDING'],
  requirepeer: ['PGREQUIREPEER'],
  target_session_attrs: ['PGTARGETSESSIONATTRS'],
  load_balance_hosts: ['PGLOADBALANCEHOSTS'],
  connect_timeout: ['PGCONNECT_TIMEOUT'],
  keepalives: [],
  keepalives_idle: [],
  keepalives_interval: [],
  keepalives_count: [],
  tcp_user_timeout: [],
  client_encoding: ['PGCLIENTENCODING'],
  options: ['PGOPTIONS'],
  application_name: ['PGAPPNAME'],
  fallback_application_name: [],
  replication: [],
  min_protocol_version: ['PGMINPROTOCOLVERSION'],
  max_protocol_version: ['PGMAXPROTOCOLVERSION'],
  sslmode: ['PGSSLMODE', 'PGSSL'],
  requiressl: ['PGREQUIRESSL'],
  sslnegotiation: ['PGSSLNEGOTIATION'],
  sslrootcert: ['PGSSLROOTCERT'],
  sslcrl: ['PGSSLCRL'],
  sslcrldir: ['PGSSLCRLDIR'],
  sslcert: ['PGSSLCERT'],
  sslcertmode: ['PGSSLCERTMODE'],
  sslkey: ['PGSSLKEY'],
  sslpassword: [],
  sslsni: ['PGSSLSNI'],
  sslcompression: ['PGSSLCOMPRESSION'],
  sslkeylogfile: [],
  ssl_min_protocol_version: ['PGSSLMINPROTOCOLVERSION'],
  ssl_max_protocol_version: ['PGSSLMAXPROTOCOLVERSION'],
  gssencmode: ['PGGSSENCMODE'],
  scram_client_key: [],
  scram_server_key: [],
  // These matter only if the server asks for GSSAPI or OAuth, and the login then fails with that reason.
  krbsrvname: [],
  gsslib: [],
  gssdelegation: [],
  oauth_issuer: [],
  oauth_client_id: [],
  oauth_client_secret: [],
  oauth_scope: [],
} satisfies Record<string, string[]>

export const LIBPQ_PARAMETERS = Object.keys(VARIABLES)

/** Server settings that libpq takes from the environment. */
const SETTING_VARIABLES = { datestyle: ['PGDATESTYLE'], timezone: ['PGTZ'], geqo: ['PGGEQO'] }

const ALIASES = new Map([
  ['ssl', 'sslmode'],
  ['database', 'dbname'],
])

/** The longest delay that Node's timers take. */
const MAX_SECONDS = 2_147_483

interface Given {
  value: string
  /** Where it was set, for messages: "sslmode in databaseUrl" or "PGSSLMODE". */
  origin: string
  inUrl: boolean
}

/** The connection parameters in force. The URL wins over a service file, which wins over the environment. */
export class Parameters {
  readonly #given = new Map<string, Given>()

  constructor(url: string, environment: NodeJS.ProcessEnv) {
    const fromUrl = parseUrl(url)
    if (!fromUrl)
      throw new SetupError(
        'databaseUrl is not valid. Its form is postgres://user:password@host:5432/database.',
      )
    const add = (name: string, value: string | undefined, origin: string, inUrl = false) => {
      const key = ALIASES.get(name) ?? name
      // The names of server settings are the same in any case.
      const isSetting = Object.hasOwn(SETTING_VARIABLES, key.toLowerCase())
      if (value) this.#given.set(isSetting ? key.toLowerCase() : key, { value, origin, inUrl })
    }
    for (const [name, variables] of Object.entries({ ...VARIABLES, ...SETTING_VARIABLES })) {
      for (const variable of variables.toReversed()) add(name, environment[variable], variable)
    }
    const service = fromUrl.get('service') ?? this.get('service')
    if (service !== undefined) {
      for (const [name, value] of readService(service, environment))
        add(name, value, `${name} in the service "${service}"`)
    }
    if (fromUrl.has('sslmode')) fromUrl.delete('ssl')
    for (const [name, value] of fromUrl) add(name, value, `${name} in databaseUrl`, true)
  }

  get names(): string[] {
    return [...this.#given.keys()]
  }

  get(name: string): string | undefined {
    return this.#given.get(name)?.value
  }

  origin(name: string): string {
    return this.#given.get(name)?.origin ?? name
  }

  isInUrl(name: string): boolean {
    return this.#given.get(name)?.inUrl ?? false
  }

  /** The message names the parameter and never its value, which may be a secret. */
  refusal(name: string, problem: string): SetupError {
    return new SetupError(`${this.origin(name)} ${problem}`)
  }

  oneOf<const Choice extends string>(name: string, choices: readonly Choice[]): Choice | undefined {
    const value = this.get(name)
    const choice = choices.find((each) => each === value)
    if (value !== choice) throw this.refusal(name, `must be one of ${choices.join(', ')}.`)
    return choice
  }

  /** A count or a number of seconds. As in libpq, a negative one means the same as 0. */
  number(name: string): number | undefined {
    const value = this.get(name)
    if (value === undefined) return undefined
    if (!/^\s*-?\d+(\.\d+)?\s*$/.test(value)) throw this.refusal(name, 'must be a number, with no unit.')
    return Math.min(Math.max(Number(value), 0), MAX_SECONDS)
  }
}
