import { expect } from 'vitest'

export const times = (count: number, make) => Array.from({ length: count }, (_, index) => make(index))

export const aliases = (count: number, field: string) =>
  times(count, (index) => `a${index}: ${field}`).join(' ')

export function expectLimit({ errors }, limit: string) {
  expect(errors?.[0]).toMatchObject({
    message: expect.stringContaining(`limits.${limit}`),
    extensions: { code: 'LIMIT_EXCEEDED', limit },
  })
}
