import { get, problemOf } from './client.ts'
import { demoExamples, isDemo } from './examples/demo.ts'
import type { Example } from './examples/example.ts'
import { generatedExamples } from './examples/generated.ts'
import { type Sample, sampleOf, suitableSample } from './examples/sample.ts'
import type { Facts } from './facts.ts'
import { demoScenarios, ownScenario, type Scenario } from './race/scenarios.ts'
import { Store } from './store.ts'

/** The examples and races for this gateway. Making them only reads. */
export interface Guide {
  facts: Facts
  /** The table that they are about. The demo has none. */
  sample?: Sample
  examples: Example[]
  scenarios: Scenario[]
}

export const guide = new Store<Guide | { problem: string }>({ problem: 'Loading…' })

async function build(label?: string): Promise<Guide | { problem: string }> {
  const reply = await get<Facts>('?playground=facts')
  const facts = reply.data
  if (!facts) return { problem: problemOf(reply) ?? 'The gateway did not describe itself.' }
  const named = facts.operations.map(
    ({ name, text, access, variables }): Example => ({
      group: 'Named operations',
      title: name,
      expect: `For ${access}. Clients call it with {"documentId": "${name}"}.`,
      query: text,
      ...(Object.keys(variables).length > 0 && { variables }),
    }),
  )
  if (isDemo(facts))
    return { facts, examples: [...named, ...demoExamples(facts)], scenarios: demoScenarios(facts) }
  const chosen = facts.tables.find((table) => table.label === label)
  const sample = await (chosen ? sampleOf(chosen) : suitableSample(facts.tables))
  if (!sample)
    return named.length > 0
      ? { facts, examples: named, scenarios: [] }
      : { problem: 'The gateway serves this caller no table and no operation.' }
  return {
    facts,
    sample,
    examples: [...named, ...generatedExamples(facts, sample)],
    scenarios: ownScenario(facts, sample),
  }
}

/** The first tab is for trying things out, and a named operation cannot be edited. */
export function firstExample(loaded: Guide | { problem: string }): Example | undefined {
  const examples = 'examples' in loaded ? loaded.examples : []
  return examples.find(({ group }) => group !== 'Named operations') ?? examples[0]
}

let latest: unknown

export async function loadGuide(table?: string): Promise<void> {
  const building = build(table)
  latest = building
  const built = await building
  if (latest === building) guide.set(built)
}
