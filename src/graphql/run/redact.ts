import type { Selected } from '../plan/selected.ts'

/** Takes the fields that have `@redact` out of a part of the reply. */
export function redact(fields: Iterable<Selected>, data: unknown): void {
  if (Array.isArray(data)) for (const item of data) redact(fields, item)
  else if (typeof data === 'object' && data !== null) {
    for (const { key, redacted, children } of fields) {
      if (redacted) Reflect.deleteProperty(data, key)
      else if (children.length > 0 && Object.hasOwn(data, key)) redact(children, Reflect.get(data, key))
    }
  }
}
