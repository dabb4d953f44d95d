import { lookup } from 'node:dns/promises'
import type { ParsedOptions } from 'postgres'
import { SetupError } from '../../support/errors.ts'
import { type Login, type LoginOptions, logIn, logOut, type Signal } from './driver-login.ts'
import {
  ConnectError,
  codeOf,
  dependsOnTransport,
  type Failure,
  summarize,
  withGeneralAdvice,
} from './failures.ts'
import { checkSupport, driverParameters } from './other-parameters.ts'
import { Parameters } from './parameters.ts'
import { passwordFor } from './password.ts'
import { type Kind, mismatchOf, readKind, wrongKind } from './server-kind.ts'
import { describeServer, isSocketFolder, placesOf, readServers, type Server, socketOf } from './servers.ts'
import { readSession } from './session-parameters.ts'
import { TlsPolicy } from './tls.ts'

/** The environment for the embedded server, which no PG* variable or file of the user's may redirect. */
export const EMBEDDED_ENVIRONMENT = { PGSSLMODE: 'disable' }

/** Makes connections as libpq would for one URL and environment. All the pools of a gateway share one. */
export class Connector {
  /** The parameters that have no effect. */
  readonly notices: string[]
  /** The options that the URL gives the driver itself, as a query string. */
  readonly driverQuery: string
  /** Seconds for each attempt, or 0 for no limit. */
  readonly timeout: number
  readonly #parameters: Parameters
  readonly #servers: Server[]
  readonly #tls: TlsPolicy
  readonly #kind: Kind
  readonly #shuffles: boolean
  readonly #session: ReturnType<typeof readSession>
  /** Where the last connection for writing was made. */
  #primary: string | undefined

  constructor(url: string, environment: NodeJS.ProcessEnv) {
    const parameters = new Parameters(url, environment)
    this.#parameters = parameters
    this.notices = checkSupport(parameters)
    this.driverQuery = String(new URLSearchParams(driverParameters(parameters)))
    this.timeout = parameters.number('connect_timeout') ?? 10
    this.#servers = readServers(parameters)
    this.#tls = new TlsPolicy(parameters)
    this.#kind = readKind(parameters, this.#servers.length)
    this.#shuffles = parameters.oneOf('load_balance_hosts', ['disable', 'random']) === 'random'
    this.#session = readSession(parameters)
  }

  /** Logs in to the first server that is of the right kind. `options` are those of the pool that asks. */
  async open(options: ParsedOptions, signal: Signal): Promise<Login> {
    const failures: Failure[] = []
    const servers = await this.#candidates(failures)
    const kinds: Kind[] = this.#kind === 'prefer-standby' ? ['standby', 'any'] : [this.#kind]
    for (const kind of kinds) {
      for (const server of servers) {
        const login = await this.#logInTo(server, options, signal, failures)
        if (!login) continue
        const mismatch = mismatchOf(kind, login)
        if (mismatch === undefined) {
          if (kind === 'primary' || kind === 'read-write') this.#primary = describeServer(server)
          return login
        }
        logOut(login)
        failures.push({ server, error: wrongKind(mismatch, this.#parameters) })
      }
    }
    throw summarize(failures, { parameters: this.#parameters, tls: this.#tls, timeout: this.timeout })
  }

  /** What to tell the operator when the first use of a pool fails. */
  unusable(error: unknown): SetupError {
    const servers = this.#servers.flatMap(placesOf).map(describeServer).join(', ')
    const reason = error instanceof ConnectError ? error.message : withGeneralAdvice(error)
    return new SetupError(`Cannot use the database "${this.#session.database}" at ${servers}: ${reason}`)
  }

  /** The servers in the order in which to try them. */
  async #candidates(failures: Failure[]): Promise<Server[]> {
    let servers = this.#servers.flatMap(placesOf)
    // One name may stand for several servers. If any of them will do, Node finds one that answers.
    if (this.#kind !== 'any' || this.#shuffles)
      servers = (await Promise.all(servers.map((server) => addressesOf(server, failures)))).flat()
    // The last primary comes first, so that a former one which starts again after a failover gets no writes.
    const rankOf = (server: Server) =>
      describeServer(server) === this.#primary ? -1 : this.#shuffles ? Math.random() : 0
    return servers
      .map((server) => ({ server, rank: rankOf(server) }))
      .sort((one, other) => one.rank - other.rank)
      .map(({ server }) => server)
  }

  /**
   * Tries one server with and without TLS, as the mode allows. Each try has a socket of its own, because the
   * driver reads faster from a socket that was never meant for TLS.
   */
  async #logInTo(server: Server, pool: ParsedOptions, signal: Signal, failures: Failure[]) {
    const transports = socketOf(server) ? ['plain'] : this.#tls.transports
    for (const transport of transports) {
      let options: LoginOptions | undefined
      try {
        options = this.#optionsFor(server, transport === 'tls', pool)
        return await logIn(options, signal)
      } catch (error) {
        if (signal.aborted) throw error
        const tlsIsOptional = transports.length > 1
        if (!(tlsIsOptional && codeOf(error) === 'SSL_NOT_SUPPORTED')) failures.push({ server, error })
        // A certificate file that cannot be read is no reason to do without TLS.
        if (options === undefined || !dependsOnTransport(error)) break
      }
    }
    return undefined
  }

  #optionsFor(server: Server, encrypted: boolean, pool: ParsedOptions): LoginOptions {
    const socket = socketOf(server)
    if (socket && this.#parameters.get('requirepeer') !== undefined) {
      const problem = 'cannot be checked, as Node does not tell who is behind a socket.'
      throw this.#parameters.refusal('requirepeer', `${problem} Remove it, and protect the socket's folder.`)
    }
    const { keepAlive, ...session } = this.#session
    return {
      ...pool,
      ...session,
      host: [server.address],
      port: [server.port],
      path: socket ?? false,
      pass: () => passwordFor(this.#parameters, server, session.database, session.user),
      ssl: encrypted && this.#tls.optionsFor(server.name),
      sslnegotiation: this.#tls.negotiation,
      keep_alive: keepAlive ?? pool.keep_alive,
      target_session_attrs: this.#kind === 'any' ? null : 'any',
    }
  }
}

async function addressesOf(server: Server, failures: Failure[]): Promise<Server[]> {
  if (isSocketFolder(server.address)) return [server]
  try {
    return (await lookup(server.address, { all: true })).map(({ address }) => ({ ...server, address }))
  } catch (error) {
    failures.push({ server, error })
    return []
  }
}
