const PANE_SIZES = { docExplorerFlex: '0.6', editorFlex: '1.55', secondaryEditorFlex: '4.5' }

/** GraphiQL restores its state from the browser's storage, so that is where a first visit's state goes. */
export function fillStorage(firstTab: { query: string; variables: string }): void {
  const isFirstVisit = localStorage.getItem('graphiql:query') === null
  if (!isFirstVisit) return
  for (const [name, value] of Object.entries({ ...PANE_SIZES, ...firstTab }))
    localStorage.setItem(`graphiql:${name}`, value)
}
