import { z } from 'zod'
import { configSchema } from './schema.ts'

export type JsonSchema = z.core.JSONSchema.JSONSchema

/** What lockgate.schema.json holds. It describes the plain spelling of each value; Lockgate takes more. */
export function configJsonSchema(): JsonSchema {
  const { $schema, properties, ...rest } = z.toJSONSchema(configSchema, { io: 'input', target: 'draft-7' })
  return {
    $schema,
    title: 'Lockgate config',
    ...rest,
    properties: { $schema: { type: 'string' }, ...properties },
  }
}

/** The path of every key that one piece of text can set. */
export function settablePaths(schema = configJsonSchema(), path: string[] = []): string[][] {
  if (schema.anyOf?.some((each) => each.type === 'object')) {
    return schema.anyOf.flatMap((each) => settablePaths(each, path))
  }
  if (schema.type !== 'object') return [path]
  return Object.entries(schema.properties ?? {}).flatMap(([key, each]) =>
    typeof each === 'object' && key !== '$schema' ? settablePaths(each, [...path, key]) : [],
  )
}
