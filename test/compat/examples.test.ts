import { execFile } from 'node:child_process'
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { describe, expect, inject, onTestFinished, test } from 'vitest'
import { REPOSITORY } from '../cli/lockgate.ts'
import { project } from '../config/project.ts'
import { createDatabase } from '../support/database.ts'

/** A folder with a release's examples, in which "lockgate" is this build. */
function withPresentBuild(release) {
  const folder = project()
  cpSync(join(release, 'examples'), join(folder, 'examples'), { recursive: true })
  // A package can import itself by the name in its package.json.
  cpSync(join(REPOSITORY, 'package.json'), join(folder, 'package.json'))
  for (const name of ['dist', 'node_modules']) symlinkSync(join(REPOSITORY, name), join(folder, name))
  return folder
}

/** What a tool prints, which a failure's message has too. */
async function run(cwd, tool, args, env = {}) {
  const options = { cwd, env: { PATH: process.env.PATH, ...env } }
  const running = promisify(execFile)(join(REPOSITORY, 'node_modules/.bin', tool), args, options)
  const { stdout } = await running.catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`)
  })
  return stdout
}

async function runExample(folder, example) {
  const db = await createDatabase()
  onTestFinished(db.drop)
  return run(folder, 'jiti', [join('examples', example)], { DATABASE_URL: db.url, JITI_FS_CACHE: 'false' })
}

describe.each(inject('releases'))('against the release %s', (_, release) => {
  const table = readFileSync(join(release, 'examples/README.md'), 'utf8')
  const examples = [...table.matchAll(/^\| \[(\S+\.ts)\]/gm)].map(([, name]) => name)

  test('its list of examples is found', () => {
    expect(examples).toContain('explicit-lock.ts')
  })

  test.each(examples)('its example %s prints the same on this build', async (example) => {
    const printed = await runExample(release, example)
    expect(printed).not.toBe('')
    expect(await runExample(withPresentBuild(release), example)).toBe(printed)
  })

  test('its examples compile with these types, and each type that it exports is still exported', async () => {
    const folder = withPresentBuild(release)
    const index = readFileSync(join(release, 'dist/index.d.ts'), 'utf8')
    const exports = index.replaceAll(/from '.*'/g, "from 'lockgate'")
    expect(exports).toMatch(/LockManager.* from 'lockgate'/)
    writeFileSync(join(folder, 'exports.ts'), exports)
    const flags =
      '--noEmit --strict --skipLibCheck --allowImportingTsExtensions --module nodenext --types node'
    const files = ['exports.ts', ...examples.map((example) => join('examples', example))]
    expect(await run(folder, 'tsc', [...flags.split(' '), ...files])).toBe('')
  })
})
