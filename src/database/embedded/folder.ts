import { randomBytes } from 'node:crypto'
import * as fs from 'node:fs'
import { join } from 'node:path'
import { SetupError } from '../../support/errors.ts'
import { canEnter, makeOpenFolder, type OsUser, SYSTEM_FOLDER } from './os-user.ts'

const FORMAT = '1'

/** What Lockgate keeps in its folder. */
export interface Layout {
  folder: string
  password: string
  log: string
  /** Holds `data` and `claims`. It is `cluster` in the folder, or the place that `cluster` links to. */
  cluster: string
  data: string
  claims: string
}

/** Creates what is missing, apart from the data. Safe to run from two processes at once. */
export function prepareFolder(folder: string, user: OsUser | undefined, notices: string[]): Layout {
  makeOpenFolder(folder)
  const format = readOrCreate(join(folder, 'format-version'), FORMAT, 0o644)
  if (format !== FORMAT) {
    throw new SetupError(
      `${folder} is in format ${format}, and this Lockgate reads format ${FORMAT}. Use the version that made it, or delete the folder to start afresh.`,
    )
  }
  const cluster = placeCluster(folder, user, notices)
  const data = join(cluster, 'data')
  const passwordFile = join(folder, 'password')
  if (fs.existsSync(data) && !fs.existsSync(passwordFile)) {
    throw new SetupError(`${passwordFile} is missing. Restore it, or delete ${folder} to start afresh.`)
  }
  const password = readOrCreate(passwordFile, randomBytes(24).toString('hex'), 0o600)
  return {
    folder,
    password,
    log: join(folder, 'postgres.log'),
    cluster,
    data,
    claims: join(cluster, 'claims'),
  }
}

function placeCluster(folder: string, user: OsUser | undefined, notices: string[]): string {
  const path = join(folder, 'cluster')
  if (!fs.lstatSync(path, { throwIfNoEntry: false })) {
    if (user && !canEnter(user, folder)) linkToSystemFolder(path)
    else makeOpenFolder(path)
  }
  if (!fs.existsSync(path)) {
    throw new SetupError(
      `${path} links to ${fs.readlinkSync(path)}, which is gone. Restore it, or delete ${folder} to start afresh.`,
    )
  }
  const cluster = fs.realpathSync(path)
  if (user && fs.lstatSync(path).isSymbolicLink()) {
    notices.push(
      `PostgreSQL runs as the user ${user.name}, who cannot reach ${folder}, so its data is in ${cluster}, linked from there.`,
    )
  }
  return cluster
}

function linkToSystemFolder(link: string): void {
  const target = join(SYSTEM_FOLDER, `cluster-${randomBytes(6).toString('hex')}`)
  makeOpenFolder(target)
  try {
    fs.symlinkSync(target, link)
  } catch (error) {
    fs.rmdirSync(target)
    if (!fs.existsSync(link)) throw error
  }
}

/** The file appears whole or not at all, and the first of two writers wins. */
function readOrCreate(file: string, content: string, mode: number): string {
  if (!fs.existsSync(file)) {
    const draft = `${file}.${randomBytes(6).toString('hex')}`
    fs.writeFileSync(draft, `${content}\n`, { mode, flag: 'wx', flush: true })
    try {
      fs.linkSync(draft, file)
    } catch {
      // Either another writer won, or this file system has no hard links.
      if (!fs.existsSync(file)) fs.renameSync(draft, file)
    }
    fs.rmSync(draft, { force: true })
  }
  return fs.readFileSync(file, 'utf8').trim()
}
