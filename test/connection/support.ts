import { execFile, execFileSync, spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { onTestFinished, vi } from 'vitest'
import { resolveSettings } from '../../src/config/resolve.ts'
import { connect } from '../../src/database/database.ts'

export const hasPsql = spawnSync('psql', ['--version']).status === 0

/**
 * Gives one test an environment with these variables and no other PG* one, and a home folder with these files.
 * Unless the test says otherwise, the default host is that folder, where no server listens.
 */
export function useEnvironment(variables = {}, files = {}) {
  const home = mkdtempSync(join(tmpdir(), 'lockgate-home-'))
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(home, name)), { recursive: true })
    writeFileSync(join(home, name), text, { mode: 0o600 })
  }
  for (const name of Object.keys(process.env)) if (name.startsWith('PG')) vi.stubEnv(name, undefined)
  const all = { HOME: home, PGHOST: home, PGSYSCONFDIR: home, ...variables }
  for (const [name, value] of Object.entries(all)) vi.stubEnv(name, value?.replace(/^~/, home))
  onTestFinished(() => {
    vi.unstubAllEnvs()
    rmSync(home, { recursive: true })
  })
  return home
}

/** Connects as a gateway does, from the reading of its config on. The test's end closes the connections. */
export async function open(databaseUrl: string) {
  const { settings } = await resolveSettings({ databaseUrl })
  const database = await connect(settings.databaseUrl, settings.pool)
  onTestFinished(() => database.close())
  return database
}

/** The value of an SQL expression in a session that the gateway opens. */
export async function ask(url: string, expression: string) {
  const [{ value }] = await (await open(url)).sql.unsafe(`select (${expression})::text as value`)
  return value
}

export async function askPsql(url: string, expression: string) {
  const flags = ['--no-psqlrc', '--no-password', '--tuples-only', '--no-align']
  const { stdout } = await promisify(execFile)('psql', [...flags, '-c', `select (${expression})::text`, url])
  return stdout.trim()
}

/** The message with which start-up fails. */
export function refusal(url: string) {
  return open(url).then(
    () => 'It connected.',
    (error) => (error.name === 'SetupError' ? error.message : Promise.reject(error)),
  )
}

/**
 * Makes two authorities, `ca` and `other`, in `folder`. The first signs `server`, which is for localhost, and
 * `client`, which is for the role `holder`. `revoked.crl` revokes `server`.
 */
export function makeCertificates(folder: string) {
  const openssl = (line) => execFileSync('openssl', line.split(' '), { cwd: folder, stdio: 'pipe' })
  const issue = (name, subject, more = '') =>
    openssl(
      `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=${subject} -keyout ${name}.key -out ${name}.crt${more}`,
    )
  issue('ca', 'ca')
  issue('other', 'other')
  issue('server', 'server', ' -CA ca.crt -CAkey ca.key -addext subjectAltName=DNS:localhost')
  issue('client', 'holder', ' -CA ca.crt -CAkey ca.key')
  openssl('pkey -in client.key -aes256 -passout pass:hunter2 -out locked.key')
  writeFileSync(join(folder, 'index'), '')
  writeFileSync(join(folder, 'ca.cnf'), '[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256\n')
  const asCa = 'ca -config ca.cnf -cert ca.crt -keyfile ca.key'
  openssl(`${asCa} -gencrl -crldays 2 -out empty.crl`)
  openssl(`${asCa} -revoke server.crt`)
  openssl(`${asCa} -gencrl -crldays 2 -out revoked.crl`)
  mkdirSync(join(folder, 'lists'))
  openssl('crl -in revoked.crl -out lists/revoked.pem')
  openssl('rehash lists')
}
