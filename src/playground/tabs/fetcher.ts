import { type Params, post, type Reply } from '../client.ts'
import { objectIn } from '../json.ts'
import { activeTab, variablesText } from './editors.ts'
import { sendFrom } from './transactions.ts'

/** GraphiQL's way to the gateway. Only a request that the user ran has a `documentAST` key. */
export async function fetcher(
  params: Params,
  options: { headers?: Record<string, unknown> } = {},
): Promise<Reply> {
  const headers = Object.fromEntries(
    Object.entries(options.headers ?? {}).map(([name, value]) => [name.toLowerCase(), String(value)]),
  )
  if (!('documentAST' in options)) return post(params, headers)
  const tab = activeTab()
  // GraphiQL has rounded the numbers in the variables, so they are read again.
  const reply = await sendFrom(tab, { ...params, variables: objectIn(variablesText()) }, headers)
  // GraphiQL would show the reply in whichever tab is in front by now.
  return tab === activeTab() ? reply : new Promise(() => {})
}
