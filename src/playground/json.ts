/** Keeps the digits of a number that a double would respell, in a browser that has `JSON.rawJSON`. */
export function parseExact(text: string): unknown {
  return JSON.parse(text, (_key, value: unknown, context?: { source?: string }) =>
    typeof value === 'number' && context?.source && context.source !== String(value) && JSON.rawJSON
      ? JSON.rawJSON(context.source)
      : value,
  )
}

export const pretty = (value: unknown): string => JSON.stringify(value, null, 2)

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value)

/** The object in an editor's text, if that is what it holds. */
export function objectIn(text = ''): Record<string, unknown> | undefined {
  try {
    const value = parseExact(text.trim() || '{}')
    return isRecord(value) ? value : undefined
  } catch {
    return undefined
  }
}

/** A key or a row on one line, such as `id: 1, owner: "payroll"`. */
export function inline(value: unknown): string {
  if (!isRecord(value)) return JSON.stringify(value)
  return Object.entries(value)
    .map(([name, each]) => `${name}: ${JSON.stringify(each)}`)
    .join(', ')
}
