import fc from 'fast-check'
import { expect, test } from 'vitest'
import { setUp } from '../support/gateway.ts'
import { DDL, MANAGERS, mutations, outcome } from './mutations.ts'

test.each(MANAGERS)(
  'under %s, sending after every statement gives the same replies, errors and rows',
  { timeout: 300_000 },
  async (lockManager, modes) => {
    const { db, gateway, another } = await setUp({ ddl: DDL, lockManager, retries: 0 })
    const unbatched = await another()
    unbatched.engine.unbatched = true
    const codes = new Set()
    await fc.assert(
      fc.asyncProperty(mutations(modes), async (mutation) => {
        const batched = await outcome(db, gateway, mutation)
        expect(await outcome(db, unbatched, mutation)).toEqual(batched)
        codes.add(batched.replies.at(-1).code ?? 'COMMITTED')
      }),
      { seed: Number(process.env.SEED ?? 5), numRuns: Number(process.env.RUNS ?? 120) },
    )
    expect([...codes]).toEqual(expect.arrayContaining(['COMMITTED', 'NOT_FOUND', 'VERSION_CONFLICT']))
    expect(codes).not.toContain('INTERNAL_ERROR')
    expect(codes).not.toContain('GRAPHQL_VALIDATION_FAILED')
  },
)
