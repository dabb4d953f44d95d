import 'graphiql/style.css'
import './style.css'
import { createRoot } from 'react-dom/client'
import { App } from './app.tsx'
import { SIGN_IN } from './bridge.ts'
import { documentOf } from './examples/layout.ts'
import { firstExample, guide, loadGuide } from './guide.ts'
import { pretty } from './json.ts'
import { startRace } from './race/race.ts'
import { fillStorage } from './storage.ts'
import { keepOnly } from './tabs/transactions.ts'

async function main(): Promise<void> {
  // The name under which GraphiQL's dialogs look for the nonce of their style element.
  Object.assign(window, { __webpack_nonce__: document.querySelector<HTMLElement>('link[nonce]')?.nonce })
  addEventListener('pagehide', () => {
    keepOnly([])
    startRace()
  })
  await loadGuide()
  const loaded = guide.get()
  const first = firstExample(loaded)
  fillStorage({
    query: first ? documentOf(first) : SIGN_IN,
    variables: first?.variables ? pretty(first.variables) : '',
  })
  createRoot(document.getElementById('root') as HTMLElement).render(<App needsToken={!first} />)
}

void main()
