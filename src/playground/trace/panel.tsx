// biome-ignore-all lint/suspicious/noArrayIndexKey: a trace never changes, and its parts have only their order.
import { Badge, count, duration, Panel, type Tone } from '../panel.tsx'
import { useStore } from '../store.ts'
import { type Traced, traces } from './traces.ts'
import type { Batch, Statement } from './types.ts'

const TONES: Record<string, Tone> = { COMMITTED: 'done', OPEN: 'open' }

function waitOf(timeout: number): string {
  if (timeout === 0) return 'does not wait'
  return timeout < 0 ? 'waits without limit' : `waits up to ${duration(timeout)}`
}

function StatementView({ sql, parameters, path, table, reason, rowLock, level, timeout, rows }: Statement) {
  const notes = [
    reason,
    rowLock && timeout !== undefined && waitOf(timeout),
    rows !== undefined && count(rows, 'row'),
  ]
  return (
    <li className="lg-statement">
      <div className="lg-line">
        {path && <strong>{[path].flat().join('.')}</strong>}
        {table && <code>{table}</code>}
        {rowLock && <Badge tone="holding">{rowLock} row lock</Badge>}
        {level && <Badge>{level}</Badge>}
      </div>
      <div className="lg-note">{notes.filter(Boolean).join(' · ')}</div>
      <details>
        <summary>
          <code>{sql}</code>
        </summary>
        <pre>{parameters.map((value, index) => `$${index + 1} = ${JSON.stringify(value)}`).join('\n')}</pre>
      </details>
    </li>
  )
}

function BatchView({ ms, queuedMs, statements, number }: Batch & { number: number }) {
  return (
    <>
      <h3>
        Batch {number} · {duration(ms)}
        {queuedMs > 0 && `, ${duration(queuedMs)} of it queued in the gateway`}
      </h3>
      <ol>
        {statements.map((statement, index) => (
          <StatementView key={index} {...statement} />
        ))}
      </ol>
    </>
  )
}

function TraceView({ name, status = 'UNKNOWN', attempts, latest }: Traced & { latest: boolean }) {
  const roundTrips = attempts.reduce((sum, attempt) => sum + attempt.roundTrips, 0)
  return (
    <details className="lg-card lg-trace" open={latest}>
      <summary>
        <strong>{name}</strong> <Badge tone={TONES[status] ?? 'failed'}>{status}</Badge>{' '}
        <span className="lg-note">
          {count(attempts.length, 'attempt')}, {count(roundTrips, 'round trip')}
        </span>
      </summary>
      {attempts.map(({ error, batches }, attempt) => (
        <section key={attempt}>
          {(error || attempts.length > 1) && (
            <p>
              Attempt {attempt + 1} {error && <Badge tone="failed">{error}</Badge>}
            </p>
          )}
          {batches.map((batch, index) => (
            <BatchView key={index} number={index + 1} {...batch} />
          ))}
        </section>
      ))}
    </details>
  )
}

export function TracePanel() {
  const all = useStore(traces)
  return (
    <Panel title="Trace" lead="What each mutation sent to PostgreSQL, which locks it took, and why.">
      {all.length === 0 && <p className="lg-empty">Run a mutation, and its trace appears here.</p>}
      {all.map((traced, index) => (
        <TraceView key={traced.number} latest={index === 0} {...traced} />
      ))}
    </Panel>
  )
}
