import { duration, type Tone } from '../panel.tsx'
import type { Moment, Phase } from './race.ts'

export const SIDES = ['A', 'B'] as const

export const TONES: Record<Phase, Tone> = {
  idle: 'plain',
  open: 'open',
  holding: 'holding',
  waiting: 'waiting',
  committed: 'done',
  'rolled back': 'plain',
  failed: 'failed',
}

const LASTING: Phase[] = ['open', 'holding', 'waiting']

/** Time runs down. A side's stripe goes on for as long as it is open, holds or waits. */
export function Timeline({ moments }: { moments: Moment[] }) {
  return (
    <table className="lg-timeline" aria-label="Timeline">
      <thead>
        <tr>
          <th>Time</th>
          <th>A</th>
          <th>B</th>
        </tr>
      </thead>
      <tbody>
        {moments.map(({ ms, side, text, phases }) => (
          <tr key={`${ms} ${side} ${text}`}>
            <td>{duration(ms)}</td>
            {SIDES.map((each) => (
              <td
                key={each}
                className={
                  each === side || LASTING.includes(phases[each]) ? `lg-stripe lg-${TONES[phases[each]]}` : ''
                }
              >
                {each === side && text}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  )
}
