import { useEffect, useState } from 'react'
import { problemOf, type Reply } from '../client.ts'
import { inline } from '../json.ts'
import { Badge, count, duration, Panel, Problem } from '../panel.tsx'
import { fetchLocks, type LiveTransaction, poll, rollBack } from './locks.ts'

const REFRESH_MS = 500

const nameOf = ({ label, external }: LiveTransaction) => label || (external ? 'another program' : 'unnamed')

function Wait({ waiting, all }: Pick<LiveTransaction, 'waiting'> & { all: LiveTransaction[] }) {
  if (!waiting) return null
  const { table, key, ms, inGateway, blockedBy } = waiting
  const blockers = blockedBy.map((id) => {
    const blocker = all.find((each) => each.id === id)
    return blocker ? `${nameOf(blocker)} (${id})` : id
  })
  return (
    <p className="lg-callout lg-waiting">
      Has waited {duration(ms)} {inGateway ? 'in the gateway' : 'in PostgreSQL'}
      {table && ` for ${table}`}
      {key != null && ` (${inline(key)})`}
      {blockers.length > 0 && `, behind ${blockers.join(' and ')}`}.
    </p>
  )
}

function Rows({ rows, rowCount }: LiveTransaction) {
  if (rows.length === 0) return null
  return (
    <table className="lg-rows">
      <tbody>
        {rows.map(({ table, key, level, rowLocked, written }) => (
          <tr key={`${table} ${inline(key)}`}>
            <td>{table}</td>
            <td>
              <code>{inline(key)}</code>
            </td>
            <td>
              <Badge>{level}</Badge> {rowLocked && <Badge tone="holding">row lock</Badge>}{' '}
              {written && <Badge tone="open">written</Badge>}
            </td>
          </tr>
        ))}
        {rowCount > rows.length && (
          <tr>
            <td colSpan={3}>and {count(rowCount - rows.length, 'more row')}</td>
          </tr>
        )}
      </tbody>
    </table>
  )
}

export function LocksPanel() {
  const [reply, setReply] = useState<Reply<{ _locks: LiveTransaction[] }>>({})
  const [refusal, setRefusal] = useState<string>()
  useEffect(
    () => poll(REFRESH_MS, async () => (document.hidden ? undefined : setReply(await fetchLocks()))),
    [],
  )
  const all = reply.data?._locks
  const problem = problemOf(reply) ?? refusal
  return (
    <Panel title="Locks" lead="Live: who holds which rows, and who waits for whom.">
      {problem && <Problem text={problem} />}
      {all?.length === 0 && (
        <p className="lg-empty">No transaction is running. Try the example "Hold a row".</p>
      )}
      {all?.map((each) => (
        <article className="lg-card" key={each.id} aria-label={nameOf(each)}>
          <div className="lg-line">
            <strong>{nameOf(each)}</strong>
            {each.open && <Badge tone="open">open</Badge>}
            {each.waiting && <Badge tone="waiting">waiting</Badge>}
            {each.external ? (
              <Badge>outside this gateway</Badge>
            ) : (
              <button
                type="button"
                className="lg-button lg-end"
                onClick={async () => setRefusal(problemOf(await rollBack(each.id)))}
              >
                Roll back
              </button>
            )}
          </div>
          <div className="lg-note">
            {[each.id, each.role, each.pid && `pid ${each.pid}`, duration(each.ageMs)]
              .filter(Boolean)
              .join(' · ')}
          </div>
          <Wait waiting={each.waiting} all={all} />
          <Rows {...each} />
        </article>
      ))}
    </Panel>
  )
}
