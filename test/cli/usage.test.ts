import { expect, test } from 'vitest'
import { project } from '../config/project.ts'
import { lockgate } from './lockgate.ts'

test.each(['serve', 'check', 'schema', 'migrate'])('%s has help', async (command) => {
  const { status, stdout } = await lockgate(project(), command, '--help')
  expect(status).toBe(0)
  expect(stdout).toContain(`Usage: lockgate ${command}`)
  expect(stdout).toContain('--database-url URL')
})

test('--version prints the version', async () => {
  expect(await lockgate(project(), '--version')).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^\d+\.\d+\.\d+\S*\n$/),
  })
})

test.each([
  ['sevre', 'Did you mean "serve"?'],
  ['serve --prot 1', 'Did you mean "--port"?'],
  ['serve --databse-url=postgres://u:hunter2@localhost/db', 'Did you mean "--database-url"?'],
  ['serve postgres://u:hunter2@localhost/db', 'Unexpected argument'],
  ['serve --port', '--port needs a value'],
  ['serve --database-url= --port 1', '--database-url needs a value'],
  ['serve --port 1 --port 2', 'given twice'],
  ['migrate --port 1', 'does not take --port'],
])('"lockgate %s" gets one line', async (line, message) => {
  const { status, stdout, stderr } = await lockgate(project(), ...line.split(' '))
  expect({ status, stdout }).toEqual({ status: 1, stdout: '' })
  expect(stderr).toMatch(/^lockgate: .*\n$/)
  expect(stderr).toContain(message)
  expect(stderr).not.toContain('hunter2')
})
