import { randomBytes } from 'node:crypto'
import { resolve } from 'node:path'
import type { z } from 'zod'
import { Levels } from '../locking/levels.ts'
import type { AnyLockManager, LockManagerOf } from '../locking/manager.ts'
import { SetupError } from '../support/errors.ts'
import { isLoopback } from '../support/loopback.ts'
import type { JwtAuth, Settings } from '../support/settings.ts'
import { loadDrizzleSchema } from './drizzle-schema.ts'
import { chooseManager } from './manager.ts'
import { configSchema } from './schema.ts'
import type { GatewayConfig, OriginOf } from './types.ts'

export type { GatewayConfig } from './types.ts'

export interface Resolved<Manager> {
  settings: Settings<Manager | LockManagerOf<unknown>>
  /** Settings that are valid, but have no effect or are unsafe. */
  warnings: string[]
  /** The manager with all its options, fit to print. */
  lockManagerSpec: string
}

/** Validates a config and fills in its defaults. It reads no file but the modules that the config names. */
export async function resolveSettings<Manager extends AnyLockManager>(
  config: GatewayConfig<Manager>,
): Promise<Resolved<Manager>> {
  // A manager object comes back as it went in, and so keeps its type.
  return (await resolveConfig(config, () => undefined)) as Resolved<Manager>
}

/** As `resolveSettings`, for a config of no known type. Messages name the origin of the value at fault. */
export async function resolveConfig(config: unknown, originOf: OriginOf): Promise<Resolved<AnyLockManager>> {
  const about = (path: string[], message: string) =>
    [originOf(path)?.label, path.join('.'), message].filter(Boolean).join(': ')

  const parsed = configSchema.safeParse(config)
  if (!parsed.success) throw new SetupError(explain(parsed.error.issues, [], originOf).join('\n'))
  const { data } = parsed
  const given = (key: keyof GatewayConfig) => (Object(config)[key] ?? undefined) !== undefined

  async function load<T>(key: keyof GatewayConfig, from: (folder: string) => Promise<T>): Promise<T> {
    try {
      return await from(originOf([key])?.folder ?? process.cwd())
    } catch (cause) {
      throw cause instanceof SetupError ? new SetupError(about([key], cause.message), { cause }) : cause
    }
  }

  if (!isLoopback(data.host) && data.auth === undefined) {
    const fix = 'Set auth.jwt, or "auth: none" (LOCKGATE_AUTH=none) if something else guards the port.'
    throw new SetupError(
      about(['host'], `On ${data.host}, other machines could read and write every table. ${fix}`),
    )
  }

  const { manager, spec } = await load('lockManager', (folder) => chooseManager(data.lockManager, folder))
  const levels = new Levels(manager)
  const levelOf = (key: 'readLockLevel' | 'writeLockLevel') => {
    const level = levels.find(data[key])
    if (level === undefined) throw new SetupError(about([key], levels.explainUnknown(data[key])))
    return level
  }

  if (data.onlyOperations && data.operations === undefined)
    throw new SetupError(
      about(
        ['onlyOperations'],
        'There are no operations, so nothing could run. Set operations to their folder.',
      ),
    )

  const { drizzleSchema, operations, migrations } = data
  const pathOf = (key: keyof GatewayConfig, path: string) => resolve(originOf([key])?.folder ?? '', path)
  const settings: Settings<AnyLockManager> = {
    ...data,
    drizzleSchema:
      drizzleSchema === undefined
        ? undefined
        : await load('drizzleSchema', (folder) => loadDrizzleSchema(drizzleSchema, folder)),
    operations: typeof operations === 'string' ? pathOf('operations', operations) : operations,
    migrations: migrations && pathOf('migrations', migrations),
    lockManager: manager,
    readLockLevel: levelOf('readLockLevel'),
    writeLockLevel: levelOf('writeLockLevel'),
    instance: data.instance ?? randomBytes(4).toString('hex'),
    playground: data.playground ?? isLoopback(data.host),
    ...(typeof data.auth === 'object' && { tracesOnlyLocally: data.playground === undefined }),
  }

  const warnings: string[] = []
  for (const key of ['readLockLevel', 'writeLockLevel'] as const) {
    if (!settings.optimistic || !given(key)) continue
    const fix = 'Set "optimistic: false" to use it by default.'
    warnings.push(
      about(
        [key],
        `It has no effect while optimistic is on, except under @transaction(optimistic: false). ${fix}`,
      ),
    )
  }
  if (!levels.locksAnything) {
    warnings.push(
      about(['lockManager'], `The ${manager.name} lock manager takes no locks, so @lock has no effect.`),
    )
  }
  if (drizzleSchema !== undefined && given('schemas')) {
    warnings.push(
      about(['schemas'], 'It has no effect, because drizzleSchema names the tables. Remove one of the two.'),
    )
  }
  if (migrations !== undefined && data.databaseUrl !== undefined)
    warnings.push(
      about(
        ['migrations'],
        'It has no effect, because Lockgate alters only its embedded database. Run the files yourself.',
      ),
    )
  if (typeof data.auth === 'object') warnings.push(...authWarnings(data.auth, about))
  return { settings, warnings, lockManagerSpec: spec }
}

function authWarnings(
  { jwt, roles, adminRole }: JwtAuth,
  about: (path: string[], message: string) => string,
): string[] {
  const warnings: string[] = []
  if (jwt.jwksUrl !== undefined && jwt.audience === undefined) {
    const fix = 'Set auth.jwt.audience to the "aud" of the tokens that are meant for this gateway.'
    warnings.push(
      about(
        ['auth', 'jwt', 'jwksUrl'],
        `Any token signed with these keys is accepted, even one for another application. ${fix}`,
      ),
    )
  }
  if (roles && adminRole !== undefined && !roles.includes(adminRole)) {
    warnings.push(
      about(
        ['auth', 'adminRole'],
        'No token can have this role, because it is not in auth.roles. Add it there.',
      ),
    )
  }
  return warnings
}

function explain(issues: readonly z.core.$ZodIssue[], parent: string[], originOf: OriginOf): string[] {
  return issues.flatMap((issue) => {
    const path = [...parent, ...issue.path.map(String)]
    // The last choice of a union is its set of keys, which has the most to say.
    if (issue.code === 'invalid_union') return explain(issue.errors.at(-1) ?? [], path, originOf)
    const origin = originOf(issue.code === 'unrecognized_keys' ? [...path, ...issue.keys.slice(0, 1)] : path)
    return [origin?.label, path.join('.'), issue.message].filter(Boolean).join(': ')
  })
}
