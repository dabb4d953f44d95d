import { execFile } from 'node:child_process'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { promisify } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'
import { setUp } from '../support/gateway.ts'
import { blocks } from './markdown.ts'

const USE = `
  const ask = (query: string) => ({ method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify({ query }) })
  console.log(await (await fetch(url, ask('mutation { roundPriceUp(symbol: "ACME") { price } }'))).text())
  console.log(await (await yoga.fetch('http://localhost/graphql', ask('mutation { setPrice(id: 1, price: "7") }'))).text())
  const other = await createGateway({ databaseUrl: process.env.DATABASE_URL, lockManager: sharedReads })
  const hold = <T>(work: () => T) => other.transaction((tx) => tx.get(stocks, { id: 1 }, { mode: 'READ', timeout: 0 }).then(work))
  console.log(await hold(() => hold(() => 'Two readers hold it.')))
  await Promise.all([gateway.close(), other.close(), yoga.dispose()])`

test('the code of docs/library.md compiles and runs', async () => {
  const { db } = await setUp()
  // Inside the project, "lockgate" is the project's own build.
  const folder = await mkdtemp('.scratch-')
  onTestFinished(() => rm(folder, { recursive: true }))
  await writeFile(`${folder}/main.ts`, [...blocks('docs/library.md', 'ts'), USE].join('\n'))
  const run = (command, ...args) =>
    promisify(execFile)(command, args, { env: { ...process.env, DATABASE_URL: db.url } }).catch(
      (failure) => failure,
    )
  const flags = '--ignoreConfig --strict --skipLibCheck --module nodenext --target es2023 --types node'.split(
    ' ',
  )
  expect((await run('node_modules/.bin/tsc', ...flags, `${folder}/main.ts`)).stdout).toBe('')
  const { stdout, stderr } = await run(process.execPath, `${folder}/main.js`)
  expect(stdout, stderr).toMatch(
    /ACME is at 100.00.*"price":"101.00".*"setPrice":"7.00".*Two readers hold it/s,
  )
})
