const PANE_SIZES = { docExplorerFlex: '0.6', editorFlex: '1.55', secondaryEditorFlex: '4.5' }

/** GraphiQL restores its state from the browser's storage, so that is where a first visit's state goes. */
export function fillStorage(firstTab: { query: string; variables: string }): void {
  const isFirstVisit = localStorage.getItem('graphiql:query') === null
  if (!isFirstVisit) return
  for (const [name, value] of Object.entries({ ...PANE_SIZES, ...firstTab }))
    localStorage.setItem(`graphiql:${name}`, value)
}

const HISTORY = /:(queries|favorites)$/

/** GraphiQL's history saves each request's headers, token included, even when it is told not to keep headers. */
export const storage = {
  getItem: (key: string) => localStorage.getItem(key),
  removeItem: (key: string) => localStorage.removeItem(key),
  setItem(key: string, value: string): void {
    const withoutHeaders = (name: string, each: unknown) => (name === 'headers' ? undefined : each)
    localStorage.setItem(key, HISTORY.test(key) ? JSON.stringify(JSON.parse(value, withoutHeaders)) : value)
  },
  clear(): void {
    for (const key of Object.keys(localStorage)) if (key.startsWith('graphiql:')) localStorage.removeItem(key)
  },
  get length(): number {
    return localStorage.length
  },
}
