import { useEditorContext } from '@graphiql/react'
import { TRANSACTION_HEADER } from '../client.ts'
import { Badge } from '../panel.tsx'
import { useStore } from '../store.ts'
import { cancel, endTransaction, joined, pending } from './transactions.ts'

export function TransactionBar() {
  const { tabs, activeTabIndex } = useEditorContext({ nonNull: true })
  const tab = tabs[activeTabIndex]?.id ?? ''
  const id = useStore(joined)[tab]?.[TRANSACTION_HEADER]
  const busy = useStore(pending).some((request) => request.tab === tab)
  if (busy) {
    return (
      <div className="lg-bar lg-late">
        <Badge tone="waiting">no answer yet</Badge>
        <button type="button" className="lg-button" onClick={() => cancel(tab)}>
          Cancel
        </button>
      </div>
    )
  }
  if (!id) return null
  return (
    <section className="lg-bar" aria-label="Open transaction">
      <span title={id}>
        <Badge tone="open">open</Badge> This tab's mutations join it.
      </span>
      <span className="lg-actions">
        <button type="button" className="lg-button lg-primary" onClick={() => endTransaction(tab, 'Commit')}>
          Commit
        </button>
        <button type="button" className="lg-button" onClick={() => endTransaction(tab, 'Rollback')}>
          Roll back
        </button>
      </span>
    </section>
  )
}
