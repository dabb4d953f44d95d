import { useEffect } from 'react'
import type { Guide } from '../guide.ts'
import { GuidedPanel, Problem } from '../panel.tsx'
import { useStore } from '../store.ts'
import { Lane, summaryOf } from './lane.tsx'
import { currentRace, type Race, startRace } from './race.ts'
import { SIDES, Timeline } from './timeline.tsx'

function RaceView({ race }: { race: Race }) {
  useStore(race.changes)
  const { next, scenario, timeline, problem, result } = race
  const configure = (transaction: string) => {
    race.transaction = transaction
  }
  return (
    <>
      <p className="lg-expect">{scenario.expect}</p>
      <label className="lg-picker">
        <code>@transaction</code>
        <input
          defaultValue={race.transaction}
          readOnly={race.steps.some(({ sent }) => sent)}
          spellCheck={false}
          onChange={(event) => configure(event.target.value)}
        />
      </label>
      <div className="lg-lanes">
        {SIDES.map((side) => (
          <Lane key={side} race={race} side={side} />
        ))}
      </div>
      <div className="lg-actions">
        <button
          type="button"
          className="lg-button lg-primary"
          disabled={!next}
          onClick={() => next && race.run(next)}
        >
          Next step
        </button>
        <button type="button" className="lg-button" onClick={() => startRace(scenario)}>
          Start over
        </button>
      </div>
      {timeline.length > 0 && <Timeline moments={timeline} />}
      {problem && <Problem text={problem} />}
      {result && (
        <section className="lg-callout" aria-label="Final row">
          <strong>In the end</strong>
          <pre>{summaryOf(result, true)}</pre>
        </section>
      )}
    </>
  )
}

function Races({ scenarios }: Guide) {
  const race = useStore(currentRace)
  useEffect(() => {
    const stillOffered = scenarios.some(({ title }) => title === race?.scenario.title)
    if (!stillOffered) startRace(scenarios[0])
  }, [scenarios, race])
  if (!race)
    return (
      <p className="lg-empty">A race needs a row. Under Examples, pick a table that has a key and a row.</p>
    )
  return (
    <>
      <div className="lg-line">
        {scenarios.map((scenario) => (
          <button
            type="button"
            className="lg-button"
            key={scenario.title}
            aria-pressed={scenario.title === race.scenario.title}
            onClick={() => startRace(scenario)}
          >
            {scenario.title}
          </button>
        ))}
      </div>
      <RaceView key={race.number} race={race} />
    </>
  )
}

export function RacePanel() {
  return <GuidedPanel title="Race" lead="Two real transactions, one step at a time." content={Races} />
}
