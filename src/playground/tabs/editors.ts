import type { EditorContextType } from '@graphiql/react'
import { authorization } from '../client.ts'
import type { Example } from '../examples/example.ts'
import { documentOf } from '../examples/layout.ts'
import { pretty } from '../json.ts'

/** GraphiQL's editors, for code that runs outside React. All tabs share them. */
let editors: EditorContextType | undefined
let opening: Example | undefined
/** Replies that came while their tab was not the one in front. */
const unseen = new Map<string, string>()

export const activeTab = () => editors?.tabs[editors.activeTabIndex]?.id ?? ''
export const variablesText = () => editors?.variableEditor?.getValue()

export function headersText(others?: Record<string, string>): string {
  const headers = { ...(authorization.get() && { Authorization: authorization.get() }), ...others }
  return Object.keys(headers).length > 0 ? pretty(headers) : ''
}

export function fill(example: Example): void {
  editors?.queryEditor?.setValue(documentOf(example))
  editors?.variableEditor?.setValue(example.variables ? pretty(example.variables) : '')
  editors?.headerEditor?.setValue(headersText(example.headers))
}

export function openExample(example: Example): void {
  opening = example
  editors?.addTab()
}

export function showReply(tab: string, reply: unknown): void {
  unseen.set(tab, pretty(reply))
  showUnseen()
}

function showUnseen(): void {
  const response = unseen.get(activeTab())
  if (response === undefined) return
  unseen.delete(activeTab())
  editors?.responseEditor?.setValue(response)
  editors?.updateActiveTabValues({ response })
}

/** Takes GraphiQL's latest state, and hands a tab that has come to the front what was waiting for it. */
export function track(latest: EditorContextType): void {
  const before = activeTab()
  editors = latest
  if (activeTab() === before) return
  if (opening) fill(opening)
  opening = undefined
  showUnseen()
}
