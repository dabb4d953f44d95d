import type { Origin, OriginOf } from './types.ts'
import { isPlainObject } from './values.ts'

/** Part of a config, from one place. */
export interface Layer extends Origin {
  values: Record<string, unknown>
}

export function layerOf(path: readonly string[], value: unknown, origin: Origin): Layer {
  const [key = '', ...rest] = path
  return { ...origin, values: { [key]: rest.reduceRight((inner, each) => ({ [each]: inner }), value) } }
}

/** Later layers win, key by key. A list is one value. */
export function mergeLayers(layers: Layer[]): { config: unknown; originOf: OriginOf } {
  return {
    config: layers.map(({ values }) => values).reduce<unknown>(merge, {}),
    originOf: (path) => layers.findLast(({ values }) => valueAt(values, path) !== undefined),
  }
}

function merge(lower: unknown, higher: unknown): unknown {
  if (!isPlainObject(lower) || !isPlainObject(higher)) return higher
  const merged = Object.entries(higher).map(([key, value]) => [key, merge(valueAt(lower, [key]), value)])
  return { ...lower, ...Object.fromEntries(merged) }
}

export function valueAt(values: unknown, path: readonly string[]): unknown {
  return path.reduce(
    (inner, key) =>
      typeof inner === 'object' && inner && Object.hasOwn(inner, key) ? Reflect.get(inner, key) : undefined,
    values,
  )
}
