import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { chmodSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { test as anyTest, onTestFinished } from 'vitest'
import { spawnOptions, unprivilegedUser } from '../../src/database/embedded/os-user.ts'
import { REPOSITORY, serve } from '../cli/lockgate.ts'
import { blocks } from '../docs/markdown.ts'
import { createDatabase, until } from '../support/database.ts'
import { client } from '../support/gateway.ts'
import { freePort } from '../support/port.ts'

export const SECRET = 'a secret that only these tests use, and long enough'

const find = (name) =>
  [...process.env.PATH.split(delimiter), '/usr/sbin'].map((folder) => join(folder, name)).find(existsSync)
const missing = ['nginx', 'pgbouncer'].filter((name) => !find(name))

export function test(name, body) {
  if (missing.length === 0) return anyTest(name, body, 60_000)
  process.stderr.write(`Skipped, for want of ${missing.join(' and ')}: ${name}\n`)
  return anyTest.skip(name, body)
}

/** The config that the docs show in this language, with some of its values replaced. */
function documented(language, replacements) {
  const [text] = blocks(join(REPOSITORY, 'docs/deployment.md'), language)
  for (const piece of Object.keys(replacements))
    if (!text.includes(piece)) throw new Error(`The ${language} config no longer has "${piece}".`)
  return text.replace(new RegExp(Object.keys(replacements).join('|'), 'g'), (piece) => replacements[piece])
}

const accepts = (port) =>
  new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(socket.destroy())).on('error', () =>
      resolve(false),
    )
  })

async function daemon(name, args, port, options = {}) {
  const child = spawn(find(name), args, { ...options, stdio: ['ignore', 'ignore', 'pipe'] })
  let log = ''
  child.stderr.on('data', (chunk) => {
    log += chunk
  })
  const ended = once(child, 'close')
  onTestFinished(async () => {
    child.kill('SIGTERM')
    await ended
  })
  await until(() => {
    if (child.exitCode !== null) throw new Error(`${name} did not start:\n${log}`)
    return accepts(port)
  })
}

/** Each client's role sees its own notes only, and the gateway's login sees none. */
const schemaFor = (name) => `
  create role ${name}_member; create role ${name}_visitor;
  create role ${name} login noinherit password '${name}' in role ${name}_member, ${name}_visitor;
  create table notes (id int primary key, owner text, count int not null default 0);
  insert into notes values (1, 'one'), (2, 'two');
  alter table notes enable row level security;
  create policy own on notes using (owner = current_setting('request.jwt.claims')::json ->> 'sub');
  grant select, update on notes to ${name}_member`

/** PostgreSQL behind PgBouncer. `gateway` and `nginx` start the layers above. */
export async function startStack(serverConnections: number) {
  const folder = mkdtempSync(join(tmpdir(), 'lockgate-deployment-'))
  chmodSync(folder, 0o755)
  const file = (name, text) => {
    writeFileSync(join(folder, name), text)
    chmodSync(join(folder, name), 0o644)
    return join(folder, name)
  }
  const db = await createDatabase('')
  const { name } = db
  onTestFinished(async () => {
    const roles = `${name}, ${name}_member, ${name}_visitor`
    await db.endRivals()
    await db.sql.unsafe(`drop owned by ${roles}; drop role ${roles}`)
    await db.drop()
    rmSync(folder, { recursive: true })
  })
  await db.sql.unsafe(schemaFor(name))

  const port = await freePort()
  const ini = documented('ini', {
    5432: new URL(db.url).port,
    6432: port,
    'dbname=app': `dbname=${name}`,
    '/etc/pgbouncer/userlist.txt': file('userlist.txt', `"${name}" "${name}"\n`),
    'default_pool_size = 42': `default_pool_size = ${serverConnections}`,
  })
  await daemon('pgbouncer', [file('pgbouncer.ini', ini)], port, spawnOptions(unprivilegedUser()))

  async function gateway(instance, changes = {}) {
    const yaml = documented('yaml', {
      'instance: a': `instance: ${instance}`,
      'lockgate:PASSWORD': `${name}:${name}`,
      6432: port,
      JWT_SECRET: `"${SECRET}"`,
      visitor: `${name}_visitor`,
      ...changes,
    })
    const running = await serve(folder, '--config', file(`${instance}.yaml`, yaml))
    return { ...running, ...client(/http:\S+/.exec(running.output.stdout)[0]) }
  }

  async function nginx(a, b, changes = {}) {
    const front = await freePort()
    const site = documented('nginx', {
      4001: new URL(a.url).port,
      4002: new URL(b.url).port,
      8080: front,
      ...changes,
    })
    const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (use) => `${use}_temp_path ${use};`,
    )
    const conf = `daemon off; pid nginx.pid; events {} http { access_log off; ${paths.join(' ')}\n${site} }`
    await daemon('nginx', ['-p', folder, '-e', 'stderr', '-c', file('nginx.conf', conf)], front)
    return client(`http://127.0.0.1:${front}/graphql`)
  }

  return { db, gateway, nginx, pooledUrl: `postgres://${name}:${name}@127.0.0.1:${port}/app` }
}
