import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { REPOSITORY } from '../cli/lockgate.ts'
import { project } from '../config/project.ts'

test('the embedded database is deaf to the PG* variables of another', async () => {
  const variables = { PGSSLMODE: 'require', PGSERVICE: 'elsewhere', PGTARGETSESSIONATTRS: 'standby' }
  const { stdout } = await promisify(execFile)(
    process.execPath,
    [`${REPOSITORY}dist/cli/main.js`, 'schema'],
    {
      cwd: project(),
      env: { PATH: process.env.PATH, ...variables },
    },
  )
  expect(stdout).toContain('type Stock ')
})
