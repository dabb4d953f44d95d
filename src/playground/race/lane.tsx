import { codeOf, problemOf, type Reply } from '../client.ts'
import { inline, isRecord } from '../json.ts'
import { Badge } from '../panel.tsx'
import type { PlayedStep, Race } from './race.ts'
import type { Side } from './scenarios.ts'
import { TONES } from './timeline.tsx'

/** Each row of a reply on a line. A single row needs no name. */
export function summaryOf(reply: Reply, named = false): string {
  if (reply.errors) return codeOf(reply) ?? problemOf(reply) ?? ''
  const rows = Object.entries(reply.data ?? {}).filter(([, value]) => value !== true)
  const line = ([name, row]: [string, unknown]) =>
    named || rows.length > 1 || !isRecord(row) ? `${name} ${inline(row)}` : inline(row)
  return rows.map(line).join('\n')
}

function StepView({ race, step }: { race: Race; step: PlayedStep }) {
  const number = race.steps.indexOf(step) + 1
  const edit = (query: string) => {
    step.query = query
  }
  return (
    <li className={step === race.next ? 'lg-step lg-next' : 'lg-step'}>
      <details>
        <summary>
          {number}. {step.label}
        </summary>
        <textarea
          aria-label={`Step ${number}`}
          defaultValue={step.query}
          readOnly={step.sent}
          rows={step.query.split('\n').length}
          spellCheck={false}
          onChange={(event) => edit(event.target.value)}
        />
      </details>
      {step.reply && <pre>{summaryOf(step.reply)}</pre>}
    </li>
  )
}

export function Lane({ race, side }: { race: Race; side: Side }) {
  const { phase } = race.lanes[side]
  const next = race.nextOf(side)
  return (
    <section className="lg-card" aria-label={`Transaction ${side}`}>
      <div className="lg-line">
        <strong>{side}</strong>
        <Badge tone={TONES[phase]}>{phase}</Badge>
        <button
          type="button"
          className="lg-button lg-end"
          disabled={!next}
          onClick={() => next && race.run(next)}
        >
          Step {side}
        </button>
      </div>
      <ol>
        {race.steps
          .filter((step) => step.side === side)
          .map((step) => (
            <StepView key={step.label} race={race} step={step} />
          ))}
      </ol>
    </section>
  )
}
