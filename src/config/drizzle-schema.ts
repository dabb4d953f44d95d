import { resolve } from 'node:path'
import { is, Table, View } from 'drizzle-orm'
import { SetupError } from '../support/errors.ts'
import { importModule } from './module.ts'
import { isPlainObject } from './values.ts'

/** Turns the value of `drizzleSchema` into the module's exports. A path starts from `folder`. */
export async function loadDrizzleSchema(
  value: string | object,
  folder: string,
): Promise<Record<string, unknown>> {
  const exported: Record<string, unknown> =
    typeof value === 'string' ? await importModule(resolve(folder, value)) : { ...value }
  const { default: main, ...others } = exported
  const schema = isPlainObject(main) ? { ...main, ...others } : exported
  if (Object.values(schema).some((each) => is(each, Table) || is(each, View))) return schema
  throw new SetupError('It has no Drizzle table. Export the results of pgTable().')
}
