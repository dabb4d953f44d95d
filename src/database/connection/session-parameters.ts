import { userInfo } from 'node:os'
import { SetupError } from '../../support/errors.ts'
import { serverSettings } from './other-parameters.ts'
import type { Parameters } from './parameters.ts'

const AUTH_METHODS = ['password', 'md5', 'scram-sha-256', 'gss', 'sspi', 'oauth', 'none']

/** The options of a login that are the same at every server. */
export function readSession(parameters: Parameters) {
  const user = parameters.get('user') ?? systemUser()
  const methods = parameters.get('require_auth')?.split(/\s*,\s*/)
  const allHave = (prefix: string) =>
    methods?.every((each) => AUTH_METHODS.some((name) => each === prefix + name))
  if (methods && !allHave('') && !allHave('!')) {
    const problem = `must list some of ${AUTH_METHODS.join(', ')}, with a ! before all of them or before none.`
    throw parameters.refusal('require_auth', problem)
  }
  return {
    user,
    database: parameters.get('dbname') ?? user,
    connection: serverSettings(parameters),
    require_auth: methods?.join() ?? null,
    channel_binding: parameters.oneOf('channel_binding', ['disable', 'prefer', 'require']) ?? 'prefer',
    keepAlive: parameters.number('keepalives') === 0 ? 0 : parameters.number('keepalives_idle') || undefined,
  }
}

function systemUser(): string {
  try {
    return userInfo().username
  } catch {
    const name = process.env.USERNAME || process.env.USER || process.env.LOGNAME
    if (name) return name
    throw new SetupError('databaseUrl names no user, and this process has no user name. Add one to it.')
  }
}
