import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect } from 'vitest'
import { project } from '../config/project.ts'
import { test } from '../playground/browser.ts'
import { raceForTheLantern } from '../shop/race.ts'
import { openShop, shell } from '../shop/shell.ts'

const STEPS = [...readFileSync('docs/guide.md', 'utf8').matchAll(/^```(\w+)\n(.*?)^```/gms)]

test('the guide, followed as it is written, gives examples/shop and the replies that it shows', async () => {
  const folder = project()
  let [url, printed] = []
  for (const [, language, text] of STEPS) {
    if (language === 'json') expect(JSON.parse(printed)).toEqual(JSON.parse(text))
    else if (text === 'node server.js\n') url = await openShop(folder, text)
    else if (language === 'sh') {
      const { status, stdout, stderr } = await shell(folder, text.replaceAll('http://127.0.0.1:4000/', url))
        .ended
      expect(status, `${text}${stdout}${stderr}`).toBe(0)
      printed = stdout
    } else {
      const name = text.split(/\s/)[1]
      expect(text).toBe(readFileSync(join('examples/shop', name), 'utf8'))
      mkdirSync(dirname(join(folder, name)), { recursive: true })
      writeFileSync(join(folder, name), text)
    }
  }
  await raceForTheLantern(url)
})
