export const HIDDEN = '***'

/** Hides what may be a password in one value. It errs towards hiding more, as the value may be malformed. */
export function redact(value: string): string {
  return value
    .replace(/((?:pass|pwd|secret|token|key)\w*\s*(?:=|%3D))[^&]*/gi, `$1${HIDDEN}`)
    .replace(/^((?:[^/]*:\/\/)?[^:]*:)(?!\/\/).*@/s, `$1${HIDDEN}@`)
}

/** A value as a message may quote it. */
export function quote(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(redact(value))
  if (Array.isArray(value)) return 'a list'
  if (typeof value === 'function') return 'a function'
  return typeof value === 'object' && value !== null ? 'a set of keys' : String(value)
}
