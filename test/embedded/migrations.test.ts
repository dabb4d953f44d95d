import { realpathSync, rmSync, writeFileSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { lockgate } from '../cli/lockgate.ts'
import { project } from '../config/project.ts'

test('migrations run in order and once each, in place of the demo, and a bad or changed one is named', async () => {
  const folder = project({
    'lockgate.config.yaml': 'migrations: sql',
    'sql/2-first.sql': '\uFEFFcreate table firsts (id int primary key);\r\n',
    'sql/10-second.sql': 'create table seconds (id int primary key);\nalter table firsts ad name text',
    'sql/2-first.sql~': 'nonsense',
  })
  expect((await lockgate(folder, 'schema')).stderr).toMatch(/10-second.sql, line 2: syntax error/)
  const cluster = realpathSync(`${folder}/.lockgate/cluster`)
  onTestFinished(() => rmSync(cluster, { recursive: true, force: true }))
  writeFileSync(`${folder}/sql/10-second.sql`, 'create table seconds (id int primary key references firsts)')
  const { stdout } = await lockgate(folder, 'schema')
  expect([/type Second /.test(stdout), /type Stock /.test(stdout)]).toEqual([true, false])
  writeFileSync(`${folder}/sql/2-first.sql`, 'select 1')
  expect((await lockgate(folder, 'schema')).stderr).toMatch('2-first.sql has changed since it ran')
})
