import { Levels } from '../locking/levels.ts'
import { valueAt } from './layers.ts'
import type { LoadedConfig } from './load.ts'
import { HIDDEN, redact } from './redact.ts'
import { configSchema } from './schema.ts'
import { isPlainObject } from './values.ts'

export interface DescribedSetting {
  key: string
  value: string
  origin: string
}

/** Every setting in force, fit to print: no secret is in it. */
export function describeConfig({
  settings,
  config,
  lockManagerSpec,
  originOf,
}: LoadedConfig): DescribedSetting[] {
  const levels = new Levels(settings.lockManager)
  const drizzleSchema = valueAt(config, ['drizzleSchema'])
  const shown: Record<string, unknown> = {
    ...settings,
    databaseUrl: settings.databaseUrl ?? '(embedded)',
    drizzleSchema:
      settings.drizzleSchema && (typeof drizzleSchema === 'string' ? drizzleSchema : '(a module)'),
    operations: typeof settings.operations === 'object' ? '(a list of texts)' : settings.operations,
    readLockLevel: levels.nameOf(settings.readLockLevel),
    writeLockLevel: levels.nameOf(settings.writeLockLevel),
    instance: valueAt(config, ['instance']) ? settings.instance : '(random)',
  }

  function describe(value: unknown, path: string[]): DescribedSetting[] {
    const key = path.join('.')
    const row = (text: string) => [{ key, value: text, origin: originOf(path)?.label ?? 'default' }]
    if (key === 'auth.jwt.secret' && value) return row(HIDDEN)
    if (key === 'lockManager') return row(lockManagerSpec)
    if (value === undefined) return path.length === 1 ? row('(not set)') : []
    if (Array.isArray(value)) return row(`[${value.join(', ')}]`)
    if (!isPlainObject(value)) return row(redact(String(value)))
    const inner = Object.entries(value).flatMap(([name, each]) => describe(each, [...path, name]))
    return inner.length > 0 ? inner : row('{}')
  }

  return Object.keys(configSchema.out.shape).flatMap((key) => describe(shown[key], [key]))
}
