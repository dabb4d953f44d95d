import { expect, onTestFinished, test } from 'vitest'
import { lockgate, serve, until } from '../cli/lockgate.ts'
import { createDatabase } from '../support/database.ts'
import { project } from './project.ts'

test('serve and check both warn of a jwksUrl without an audience', async () => {
  const db = await createDatabase('create table notes (id int primary key)')
  onTestFinished(db.drop)
  const folder = project({
    '.env': `DATABASE_URL=${db.url}\nLOCKGATE_AUTH_JWT_JWKS_URL=https://issuer.example/keys`,
  })
  const [checked, { output }] = await Promise.all([lockgate(folder, 'check'), serve(folder)])
  const WARNING = /Warning.*auth\.jwt\.jwksUrl.*Set auth\.jwt\.audience/
  expect(checked).toMatchObject({ status: 0, stderr: expect.stringMatching(WARNING) })
  expect(await until(() => output.stderr)).toMatch(WARNING)
})
