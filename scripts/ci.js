// Runs each suite of tests, the linter and the type check, and ends with the line "N passed, N failed".
// A test skips only for want of a program, and here that is a failure.
import { spawnSync } from 'node:child_process'
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const SUITES = ['test', 'test:15', 'test:groups', 'test:compat', 'test:system']
const CHECKS = ['lint', 'typecheck']

function succeeds(...args) {
  console.log(`\n$ npm ${args.join(' ')}`)
  return spawnSync('npm', args, { stdio: 'inherit' }).status === 0
}

function runSuite(script) {
  const folder = mkdtempSync(join(tmpdir(), 'lockgate-ci-'))
  const file = join(folder, 'report.json')
  const reporters = ['--reporter=default', '--reporter=json', `--outputFile.json=${file}`]
  const ok = succeeds('run', script, '--', ...reporters)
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
  return { script, passed: report?.numPassedTests ?? 0, failed: Math.max(failed, ok && report ? 0 : 1) }
}

const suites = SUITES.map(runSuite)
const failedChecks = CHECKS.filter((script) => !succeeds('run', script))

console.log()
for (const { script, passed, failed } of suites)
  console.log(`npm run ${script}: ${failed} of ${passed + failed} failed`)
for (const script of failedChecks) console.log(`npm run ${script}: failed`)
const total = (outcome) => suites.reduce((sum, suite) => sum + suite[outcome], 0)
const failed = total('failed') + failedChecks.length
console.log(`\n${total('passed')} passed, ${failed} failed`)
process.exitCode = failed === 0 ? 0 : 1
