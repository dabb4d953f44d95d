import { spawn } from 'node:child_process'
import { once } from 'node:events'
import * as fs from 'node:fs'
import { join } from 'node:path'
import { SetupError } from '../../support/errors.ts'
import type { Binaries } from './binaries.ts'
import type { Layout } from './folder.ts'
import { canEnter, type OsUser, SYSTEM_FOLDER, spawnOptions } from './os-user.ts'
import { endOnExit } from './processes.ts'

const DRAFT = 'draft-'

/** Makes sure that the data folder is whole, of this major version, and the property of `user`. */
export async function prepareData(
  layout: Layout,
  binaries: Binaries,
  user: OsUser | undefined,
  durable: boolean,
): Promise<void> {
  const { folder, cluster, data } = layout
  if (user && !canEnter(user, cluster)) {
    throw new SetupError(
      `PostgreSQL runs as the user ${user.name}, who cannot reach ${cluster}. Move it into ${SYSTEM_FOLDER} and leave a link in its place, or delete ${folder} to start afresh.`,
    )
  }
  if (!fs.existsSync(data)) await initdb(layout, binaries, user, durable)
  const version = fs.readFileSync(join(data, 'PG_VERSION'), 'utf8').trim()
  if (version !== binaries.majorVersion) {
    throw new SetupError(
      `${folder} holds data of PostgreSQL ${version}, and this Lockgate embeds ${binaries.majorVersion}. Use the version that made it, or delete the folder to start afresh.`,
    )
  }
}

/** Works under a temporary name, so that an interrupted first start leaves no half-made data folder. */
async function initdb(layout: Layout, binaries: Binaries, user: OsUser | undefined, durable: boolean) {
  for (const name of fs.readdirSync(layout.cluster)) {
    if (name.startsWith(DRAFT)) remove(join(layout.cluster, name))
  }
  const draft = fs.mkdtempSync(join(layout.cluster, DRAFT))
  try {
    const passwordFile = join(draft, 'password')
    fs.writeFileSync(passwordFile, layout.password, { mode: 0o600 })
    if (user) for (const path of [passwordFile, draft]) fs.chownSync(path, user.uid, user.gid)
    await run(binaries.initdb, user, [
      `--pgdata=${join(draft, 'data')}`,
      `--pwfile=${passwordFile}`,
      '--username=postgres',
      '--auth=scram-sha-256',
      '--encoding=UTF8',
      // The built-in provider knows Unicode's letter cases, and needs no locale from the system.
      '--locale=C',
      '--locale-provider=builtin',
      '--builtin-locale=C.UTF-8',
      ...(durable ? [] : ['--no-sync']),
    ])
    fs.renameSync(join(draft, 'data'), layout.data)
  } finally {
    remove(draft)
  }
}

async function run(program: string, user: OsUser | undefined, args: string[]): Promise<void> {
  const child = spawn(program, args, {
    ...spawnOptions(user),
    detached: true,
    stdio: ['ignore', 'ignore', 'pipe'],
  })
  let output = ''
  child.stderr?.on('data', (chunk) => {
    output += chunk
  })
  const cancel = child.pid === undefined ? undefined : endOnExit(child.pid, 'SIGTERM', { group: true })
  const [status] = await once(child, 'close').finally(cancel)
  if (status !== 0)
    throw new SetupError(`The embedded PostgreSQL could not create its data:\n${output.trim()}`)
}

/** Retries, because the initdb of a killed Lockgate may still be writing there. */
function remove(path: string): void {
  fs.rmSync(path, { recursive: true, force: true, maxRetries: 10 })
}
