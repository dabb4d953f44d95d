import { PostgresError } from 'postgres'
import { messageOf, SetupError } from '../../support/errors.ts'
import type { Parameters } from './parameters.ts'
import { describeServer, type Server } from './servers.ts'
import type { TlsPolicy } from './tls.ts'

/** One attempt to connect that came to nothing. */
export interface Failure {
  server: Server
  error: unknown
}

/** No server could be used. The message has the reason for each, and the code marks a lost connection. */
export class ConnectError extends Error {
  override readonly name = 'ConnectError'
  readonly code = 'CONNECTION_FAILED'
}

const CHECK_URL = 'Check that it is running, and that databaseUrl is right.'

export function codeOf(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : ''
}

/** Whether the same server may take a connection with TLS after one without, or the other way round. */
export function dependsOnTransport(error: unknown): boolean {
  // pg_hba.conf refuses in class 28, and PgBouncer in class 08.
  if (error instanceof PostgresError) return /^(28|08)/.test(error.code)
  const syscall = error instanceof Error && 'syscall' in error ? error.syscall : undefined
  const unreachable = error instanceof AggregateError || syscall === 'connect' || syscall === 'getaddrinfo'
  return !unreachable && codeOf(error) !== 'CONNECT_TIMEOUT'
}

/** An error's message as a sentence, with the general advice. */
export function withGeneralAdvice(error: unknown): string {
  return `${messageOf(error instanceof AggregateError ? error.errors[0] : error)}. ${CHECK_URL}`
}

interface Context {
  parameters: Parameters
  tls: TlsPolicy
  timeout: number
}

/** The cause of one failure, and what to do about it. */
function explain(error: unknown, { parameters, tls, timeout }: Context): string {
  const [code, message] = [codeOf(error), messageOf(error).trim()]
  if (error instanceof SetupError) return message
  switch (code) {
    case 'CONNECT_TIMEOUT':
      return `No answer came within ${timeout} s (connect_timeout). ${CHECK_URL}`
    case 'SSL_NOT_SUPPORTED':
      return `The server has no TLS, which ${tls.origin} demands. Turn on its ssl setting, or use sslmode=prefer.`
    case 'AUTH_METHOD_REFUSED':
      return `${message}. Change ${parameters.origin('require_auth')}, or the method in pg_hba.conf.`
    case 'CHANNEL_BINDING_REQUIRED':
      return `${message}. It needs TLS and scram-sha-256. Set those up, or change ${parameters.origin('channel_binding')}.`
    case 'AUTH_TYPE_NOT_IMPLEMENTED':
    case 'SASL_MECHANISM_NOT_SUPPORTED':
      return 'The server asks for GSSAPI, SSPI or OAuth, which Lockgate lacks. Let this user in by a password or a certificate in pg_hba.conf.'
    case '42704':
      return `${message}. Remove it from databaseUrl, or from PGOPTIONS: it is no parameter of libpq, and no setting of this server.`
  }
  if (error instanceof PostgresError) return withGeneralAdvice(error)
  // These are OpenSSL's codes for a chain that it does not trust.
  if (/^(?!ERR_).*(CERT|CRL|UNABLE_TO_)/.test(code))
    return `The server's certificate fails the check against ${tls.authorities}: ${message}. Name its authority in sslrootcert. With no root certificate, sslmode=require encrypts and checks nothing.`
  if (tls.negotiation === 'direct' && dependsOnTransport(error))
    return `${message}. ${parameters.origin('sslnegotiation')} needs PostgreSQL 17 or later, with TLS.`
  return withGeneralAdvice(error)
}

/** The error for a pool, once every attempt has failed. */
export function summarize(failures: Failure[], context: Context): unknown {
  const lastErrors = new Map(failures.map(({ server, error }) => [describeServer(server), error]))
  // The pool goes on trying after a closed connection or a full server, and knows them by these codes.
  const passing = [...lastErrors.values()].find((error) =>
    ['CONNECTION_CLOSED', '53300'].includes(codeOf(error)),
  )
  if (passing) return passing
  const several = lastErrors.size > 1
  const reasons = failures.map(
    ({ server, error }) => (several ? `At ${describeServer(server)}: ` : '') + explain(error, context),
  )
  // The general advice is given once, at the end.
  const text = [...new Set(reasons)].join(' ')
  return new ConnectError(
    text.includes(CHECK_URL) ? `${text.replaceAll(` ${CHECK_URL}`, '')} ${CHECK_URL}` : text,
  )
}
