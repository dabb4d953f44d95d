import { type Guide, loadGuide } from '../guide.ts'
import { GuidedPanel } from '../panel.tsx'
import { openExample } from '../tabs/editors.ts'

function TablePicker({ facts, sample }: Guide) {
  if (!sample) return null
  return (
    <>
      <label className="lg-picker">
        Table
        <select value={sample.table.label} onChange={(event) => loadGuide(event.target.value)}>
          {facts.tables.map(({ label }) => (
            <option key={label} value={label}>
              {label}
            </option>
          ))}
        </select>
      </label>
      {!(sample.row && sample.table.key) && (
        <p className="lg-note">
          Examples that lock or write need a table with a key, and a row that you can read.
        </p>
      )}
    </>
  )
}

function Examples(guide: Guide) {
  const groups = [...new Set(guide.examples.map(({ group }) => group))]
  return (
    <>
      <TablePicker {...guide} />
      {groups.map((name) => (
        <section key={name}>
          <h3>{name}</h3>
          {guide.examples
            .filter(({ group }) => group === name)
            .map((example) => (
              <button
                type="button"
                className="lg-example"
                key={example.title}
                onClick={() => openExample(example)}
              >
                <strong>{example.title}</strong>
                <span>{example.expect}</span>
              </button>
            ))}
        </section>
      ))}
    </>
  )
}

export function ExamplesPanel() {
  return (
    <GuidedPanel
      title="Examples"
      lead="Each opens in a new tab, and does nothing until you run it."
      content={Examples}
    />
  )
}
