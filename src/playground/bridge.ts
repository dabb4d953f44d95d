import { useEditorContext, useExecutionContext, usePluginStore, useSchemaStore } from '@graphiql/react'
import { useEffect } from 'react'
import { authorization } from './client.ts'
import { comment } from './examples/layout.ts'
import { firstExample, guide, loadGuide } from './guide.ts'
import { startRace } from './race/race.ts'
import { activeTab, fill, track } from './tabs/editors.ts'
import { allowVariablesInStrings } from './tabs/lint.ts'
import { keepOnly } from './tabs/transactions.ts'

export const SIGN_IN = `${comment('If this gateway needs a token, put it in the Headers pane below:')}#
#   {"Authorization": "Bearer <token>"}
#
${comment('The schema and the examples then load by themselves.')}{
  __typename
}
`

/** Keeps our state in step with GraphiQL's, which only a component inside it can see. */
export function Bridge(): null {
  const editors = useEditorContext({ nonNull: true })
  const { stop } = useExecutionContext({ nonNull: true })
  const { introspect } = useSchemaStore()
  const { visiblePlugin, plugins } = usePluginStore()
  const { queryEditor } = editors
  const hasPlugins = plugins.length > 0

  useEffect(() => {
    const before = activeTab()
    track(editors)
    // The spinner belongs to the tab that was in front.
    if (activeTab() !== before) stop()
    keepOnly(editors.tabs.map(({ id }) => id))
  })

  useEffect(() => {
    // GraphiQL's own `visiblePlugin` property selects a plugin, but leaves its pane shut.
    if (hasPlugins) document.querySelector<HTMLElement>('[aria-label="Show Examples"]')?.click()
  }, [hasPlugins])

  useEffect(() => {
    if (queryEditor) allowVariablesInStrings(queryEditor)
  }, [queryEditor])

  useEffect(() => {
    if (!visiblePlugin) startRace()
  }, [visiblePlugin])

  useEffect(
    () =>
      authorization.subscribe(async () => {
        await Promise.all([introspect(), loadGuide()])
        const loaded = guide.get()
        const first = firstExample(loaded)
        if (first && queryEditor?.getValue() === SIGN_IN) fill(first)
      }),
    [introspect, queryEditor],
  )
  return null
}
