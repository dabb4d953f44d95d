import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import postgres from 'postgres'
import { prepareBinaries } from '../../src/database/embedded/binaries.ts'
import { spawnOptions, unprivilegedUser } from '../../src/database/embedded/os-user.ts'
import { freePort } from './port.ts'
import { until } from './until.ts'

/**
 * PostgreSQL servers of a test's own, for what the shared server must not suffer: other settings, stops and
 * failovers. They run from the embedded binaries, or from the folder that TEST_POSTGRES_BIN names.
 */

const HOST = '127.0.0.1'
const TRUST_ALL = ['local all all trust', `host all all ${HOST}/32 trust`]
const QUICK = { fsync: 'off', shared_buffers: '16MB', wal_retrieve_retry_interval: '20ms' }

const user = unprivilegedUser()

function program(name: string) {
  return join(process.env.TEST_POSTGRES_BIN || dirname(prepareBinaries(user, []).postgres), name)
}

/** Gives a folder and all in it to the user as whom PostgreSQL runs. */
function handOver(folder: string) {
  if (!user) return
  for (const name of ['.', ...fs.readdirSync(folder, { recursive: true })])
    fs.chownSync(join(folder, name), user.uid, user.gid)
}

/** A server that is not yet running, whose data folder is made by `fill`. */
async function createServerFolder(fill, { settings = {}, hba = TRUST_ALL, files = {} }) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'lockgate-pg-'))
  const [data, log] = [join(folder, 'data'), join(folder, 'log')]
  const port = await freePort()
  const write = (name, text) => fs.writeFileSync(join(data, name), text, { mode: 0o600 })
  try {
    handOver(folder)
    await fill(data)
    const all = { ...QUICK, listen_addresses: HOST, port, unix_socket_directories: folder, ...settings }
    const lines = Object.entries(all).map(
      ([name, value]) => `${name} = '${String(value).replaceAll("'", "''")}'`,
    )
    write('postgresql.conf', lines.join('\n'))
    // The first two lines let in `sql` and the standby, whatever the test's own lines say.
    const own = ['local all postgres trust', `host replication postgres ${HOST}/32 trust`]
    write('pg_hba.conf', [...own, ...hba].join('\n'))
    for (const [name, text] of Object.entries(files)) write(name, text)
    handOver(folder)
  } catch (error) {
    fs.rmSync(folder, { recursive: true, force: true })
    throw error
  }

  const sql = postgres({
    host: folder,
    port,
    user: 'postgres',
    database: 'postgres',
    backoff: 0.01,
    onnotice: () => {},
    connection: { application_name: 'test' },
  })
  let running: { child; exited } | undefined

  function acceptsConnections() {
    if (!running) throw new Error(`PostgreSQL did not start:\n${fs.readFileSync(log, 'utf8')}`)
    const pidFile = join(data, 'postmaster.pid')
    return fs.existsSync(pidFile) && /^ready/m.test(fs.readFileSync(pidFile, 'utf8'))
  }

  async function end(signal) {
    const { child, exited } = running ?? {}
    child?.kill(signal)
    await exited
  }

  return {
    data,
    port,
    /** The folder that holds the server's Unix socket. */
    socketFolder: folder,
    /** The superuser's URL, which needs no password unless `hba` asks for one. */
    url: `postgres://postgres@${HOST}:${port}/postgres`,
    /** The superuser's connections, through the Unix socket. */
    sql,

    /** Starts the server, on the same port each time. */
    async start() {
      if (running) return
      const output = fs.openSync(log, 'a')
      const stdio = ['ignore', output, output]
      const child = spawn(program('postgres'), ['-D', data], { ...spawnOptions(user), stdio })
      fs.closeSync(output)
      // This pipe closes however the test's process ends, and the shell then stops the server.
      const watchdog = spawn('/bin/sh', ['-c', 'read _; kill -QUIT "$0"', String(child.pid)], {
        stdio: ['pipe', 'ignore', 'ignore'],
      })
      const exited = once(child, 'exit').finally(() => {
        watchdog.kill('SIGKILL')
        running = undefined
      })
      running = { child, exited }
      await until(acceptsConnections)
    },

    /** A clean shutdown, which ends the sessions. */
    stop: () => end('SIGINT'),

    /** Ends the server as a crash does: no checkpoint is written, and no standby is waited for. */
    kill: () => end('SIGQUIT'),

    /** Throws its data away, and starts again as a standby of `primary`, from a copy of that server's files. */
    async follow(primary) {
      await end('SIGQUIT')
      const own = fs.readFileSync(join(data, 'postgresql.conf'))
      fs.rmSync(data, { recursive: true })
      const backup = await primary.sql.reserve()
      await backup`select pg_backup_start('standby', true)`
      const filter = (path) => !/(postmaster\.pid|pg_internal\.init|pg_wal\/\w{24}.*)$/.test(path)
      await fs.promises.cp(primary.data, data, { recursive: true, filter })
      const [{ labelfile }] = await backup`select labelfile from pg_backup_stop(false)`
      backup.release()
      write('backup_label', labelfile)
      write('standby.signal', '')
      write('postgresql.conf', own)
      write('postgresql.auto.conf', `primary_conninfo = 'host=${HOST} port=${primary.port} user=postgres'`)
      handOver(folder)
      await this.start()
    },

    /** Ends the server and deletes its files. */
    async remove() {
      await sql.end({ timeout: 0 })
      await end('SIGQUIT')
      fs.rmSync(folder, { recursive: true, force: true })
    },
  }
}

function initdb(data: string) {
  const flags = ['--username=postgres', '--auth=trust', '--encoding=UTF8', '--locale=C', '--no-sync']
  return promisify(execFile)(program('initdb'), [`--pgdata=${data}`, ...flags], spawnOptions(user))
}

/**
 * One running server, which the caller removes. `settings` go into postgresql.conf, `hba` is the lines of
 * pg_hba.conf, and `files` are written into the data folder, such as `server.crt` and `server.key`.
 */
export async function startServer(options = {}) {
  const server = await createServerFolder(initdb, options)
  try {
    await server.start()
    return server
  } catch (error) {
    await server.remove()
    throw error
  }
}

/**
 * A primary whose commits wait for its hot standby. Both take the options of `startServer`, and the caller
 * removes them. What has committed on the primary can be read on the standby at once. `route` may give the
 * standby another port to connect to, such as a proxy's.
 */
export async function startCluster({ settings = {}, route = async (port) => port, ...options } = {}) {
  const synchronous = { synchronous_standby_names: '*', synchronous_commit: 'remote_apply' }
  const primary = await createServerFolder(initdb, { ...options, settings: { ...synchronous, ...settings } })
  let standby: typeof primary | undefined
  const remove = () => Promise.all([primary.remove(), standby?.remove()])
  try {
    // A copy of a data folder that is shut down cleanly, as initdb leaves it, serves as a base backup.
    standby = await createServerFolder((data) => fs.promises.cp(primary.data, data, { recursive: true }), {
      ...options,
      settings: {
        ...settings,
        primary_conninfo: `host=${HOST} port=${await route(primary.port)} user=postgres`,
      },
      files: { ...options.files, 'standby.signal': '' },
    })
    const startStandby = async () => {
      await standby.start()
      await until(
        async () => (await primary.sql`select from pg_stat_replication where sync_state = 'sync'`).length,
      )
    }
    await primary.start()
    await startStandby()
    return {
      primary,
      standby,
      /** Starts the standby again after `standby.stop()`, and waits until commits wait for it. */
      startStandby,
      /** Kills the primary, and promotes the standby with whatever it has received. */
      async failOver() {
        await primary.kill()
        await standby.start()
        await standby.sql`select pg_promote()`
      },
      remove,
    }
  } catch (error) {
    await remove()
    throw error
  }
}
