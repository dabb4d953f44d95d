import { expect, inject, test } from 'vitest'

// Other files choose their tests by these facts, so a wrong server would pass with fewer tests and no word.

test('the server is PostgreSQL 15', () => {
  expect(inject('postgresVersion'), 'Check TEST_POSTGRES_BIN, and unset TEST_DATABASE_URL').toBe(15)
})

test('it can speak German', () => {
  expect(inject('speaksGerman'), 'Run .ci/install-programs, which makes the locale').toBe(true)
})
