import { GraphiQL, type GraphiQLProps } from 'graphiql'
import { Bridge } from './bridge.ts'
import { authorization } from './client.ts'
import { guide } from './guide.ts'
import { objectIn } from './json.ts'
import { Badge } from './panel.tsx'
import { PLUGINS } from './plugins.tsx'
import { storage } from './storage.ts'
import { useStore } from './store.ts'
import { headersText } from './tabs/editors.ts'
import { fetcher } from './tabs/fetcher.ts'
import { TransactionBar } from './tabs/transaction-bar.tsx'

/** A text that is half typed changes nothing. */
function noteAuthorization(text: string): void {
  const headers = objectIn(text)
  if (!headers) return
  const value = Object.entries(headers).find(([name]) => name.toLowerCase() === 'authorization')?.[1] ?? ''
  if (value !== authorization.get()) authorization.set(String(value))
}

function Logo() {
  const loaded = useStore(guide)
  return (
    <span className="lg-logo">
      Lockgate {'facts' in loaded && <Badge tone="holding">{loaded.facts.manager}</Badge>}
    </span>
  )
}

export function App({ needsToken }: { needsToken: boolean }) {
  // New tabs start with the token.
  useStore(authorization)
  return (
    <GraphiQL
      fetcher={fetcher as GraphiQLProps['fetcher']}
      plugins={PLUGINS}
      storage={storage}
      defaultQuery={'\n'}
      defaultHeaders={headersText()}
      defaultEditorToolsVisibility={needsToken ? 'headers' : 'variables'}
      onEditHeaders={noteAuthorization}
    >
      <GraphiQL.Logo>
        <Logo />
      </GraphiQL.Logo>
      <GraphiQL.Footer>
        <TransactionBar />
      </GraphiQL.Footer>
      <Bridge />
    </GraphiQL>
  )
}
