// Runs the tests, the linter and the type check, and ends with the line "N passed, N failed".
// A test skips only for want of a program, and here that is a failure.
import { spawnSync } from 'node:child_process'
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

function succeeds(...args) {
  console.log(`\n$ npm ${args.join(' ')}`)
  return spawnSync('npm', args, { stdio: 'inherit' }).status === 0
}

function runTests() {
  const folder = mkdtempSync(join(tmpdir(), 'lockgate-ci-'))
  const file = join(folder, 'report.json')
  const ok = succeeds('test', '--', '--reporter=default', '--reporter=json', `--outputFile.json=${file}`)
  const report = existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : undefined
  rmSync(folder, { recursive: true })
  // A file that did not load, or whose hook threw, fails with no failed test in it.
  const brokenFiles = (report?.testResults ?? []).filter(
    ({ status, assertionResults }) =>
      status === 'failed' && !assertionResults.some((test) => test.status === 'failed'),
  )
  const skipped = (report?.testResults ?? [])
    .filter((file) => !brokenFiles.includes(file))
    .flatMap(({ assertionResults }) => assertionResults.filter(({ status }) => status === 'skipped'))
  for (const { fullName } of skipped) console.log(`Skipped, which counts as failed: ${fullName}`)
  const failed = (report?.numFailedTests ?? 0) + brokenFiles.length + skipped.length
  return { passed: report?.numPassedTests ?? 0, failed: Math.max(failed, ok && report ? 0 : 1) }
}

const tests = runTests()
const failedChecks = ['lint', 'typecheck'].filter((script) => !succeeds('run', script))
const failed = tests.failed + failedChecks.length
console.log(`\n${tests.passed} passed, ${failed} failed`)
process.exitCode = failed === 0 ? 0 : 1
