import { spawnSync } from 'node:child_process'
import { expect, test } from 'vitest'
import { root, runProgram } from './program.ts'

test('the examples compile, and a wrong column or key does not', { timeout: 90_000 }, () => {
  const { status, stdout } = spawnSync('npx', ['tsc', '-p', 'test/fixtures/types'], {
    cwd: root,
    encoding: 'utf8',
  })
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' })
})

test('importing starts nothing, and nor does useLocking before its first request', async () => {
  const { stdout, stderr } = await runProgram(`
    const lockgate = await import('./dist/index.js')
    lockgate.useLocking()
    const started = process.getActiveResourcesInfo().filter((name) => /TCP|Timeout|Process/.test(name))
    console.log(JSON.stringify([Object.keys(lockgate).sort(), started, process.listenerCount('SIGINT')]))`)
  expect(JSON.parse(stdout)).toEqual([['LockgateError', 'createGateway', 'useLocking'], [], 0])
  expect(stderr).toBe('')
})

test('off a terminal, the log is one JSON object a line on standard error', async () => {
  const { stdout, stderr } = await runProgram(`
    const { createLogger } = await import('./dist/support/log.js')
    createLogger().error({ channel: 'runtime', err: new Error('why') }, 'It failed.')`)
  expect(JSON.parse(stderr)).toMatchObject({
    level: 'error',
    channel: 'runtime',
    msg: 'It failed.',
    err: { message: 'why' },
  })
  expect(stdout).toBe('')
})

test('on a terminal, the log is for people to read', async () => {
  const { stderr } = await runProgram(`
    process.stderr.isTTY = true
    const { createLogger } = await import('./dist/support/log.js')
    createLogger().info({ channel: 'runtime' }, 'It began.')`)
  expect(stderr).toMatch(/^\[\d\d:.*INFO.*It began\./)
})
