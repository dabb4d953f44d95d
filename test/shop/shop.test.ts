import { cpSync, mkdirSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { REPOSITORY } from '../cli/lockgate.ts'
import { project } from '../config/project.ts'
import { test } from '../playground/browser.ts'
import { raceForTheLantern } from './race.ts'
import { openShop } from './shell.ts'

test('of two pages that race for the last item of examples/shop, one buys it and the other is told why not', async () => {
  // It runs in a copy, so that it leaves the data of `npm run shop` alone.
  const folder = project({ 'package.json': '{ "type": "module" }' })
  cpSync('examples/shop', folder, { recursive: true, filter: (path) => !path.endsWith('.lockgate') })
  mkdirSync(join(folder, 'node_modules'))
  symlinkSync(REPOSITORY, join(folder, 'node_modules/lockgate'))
  for (const name of ['esbuild', 'jose', '@urql'])
    symlinkSync(join(REPOSITORY, 'node_modules', name), join(folder, 'node_modules', name))
  await raceForTheLantern(await openShop(folder, 'exec node server.js'))
})
