import type { Sql } from 'postgres'
import type { Settings } from '../../support/settings.ts'
import { didYouMean } from '../../support/suggest.ts'
import type { Operation } from '../plan/operation.ts'
import { directivesNamed } from '../plan/selected.ts'
import { faultAt, placeOf } from './definitions.ts'

const ROLES = `select rolname as name, pg_has_role(oid, 'member') as granted, current_user::text as login from pg_roles`

/** Compares the roles in each `@access` with those of the config and the database. It returns warnings. */
export async function checkRoles(
  sql: Sql,
  operations: Operation[],
  auth: Settings<unknown>['auth'],
): Promise<string[]> {
  if (!operations.some(({ dependsOnCaller }) => dependsOnCaller)) return []
  if (typeof auth !== 'object')
    return [
      'There is no auth, so @access has no effect: anybody may run each operation, and each @claim takes its default.',
    ]
  const roles = await sql.unsafe<{ name: string; granted: boolean; login: string }[]>(ROLES)
  const names = roles.map(({ name }) => name)
  const callers = [...(auth.roles ?? names), auth.anonymousRole]
  return operations.flatMap(({ named, node }) => {
    const { roles: allowed = [], as } = named?.access ?? {}
    const [directive] = directivesNamed([node], 'access')
    const lent = roles.find(({ name }) => name === as)
    if (as !== undefined && !lent)
      throw faultAt(directive, `The database has no role "${as}". Create it. ${didYouMean(as, names)}`)
    if (lent && !lent.granted)
      throw faultAt(
        directive,
        `The gateway's login cannot become "${as}". Run: grant "${as}" to "${lent.login}".`,
      )
    return allowed
      .filter((role) => !callers.includes(role))
      .map(
        (role) =>
          `${placeOf(directive)}: "${role}" is not ${auth.roles ? 'in auth.roles, so no token can have it' : 'a role of the database'}. Check its spelling.`,
      )
  })
}
