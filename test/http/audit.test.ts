import { serverAudits } from 'graphql-http'
import { expect, test } from 'vitest'
import { sharedGateway } from '../api/shared-gateway.ts'

const { gateway } = sharedGateway()
const audits = serverAudits({ url: () => gateway.url }).filter(({ name }) => /^(MUST|SHOULD)/.test(name))

test('the GraphQL over HTTP audit has requirements to check', () => {
  expect(audits.length).toBeGreaterThan(30)
})

for (const { name, fn } of audits) {
  test(name, async () => {
    const { status, reason } = await fn()
    expect(status, reason).toBe('ok')
  })
}
