import type { Facts } from '../facts.ts'
import { LANGUAGE_EXAMPLES } from './demo-language.ts'
import { lockingExamples, transactionExamples } from './demo-locks.ts'
import { ROW_EXAMPLES } from './demo-rows.ts'
import type { Example } from './example.ts'

const DEMO = [
  'updateAccount id owner balance lockVersion',
  'updateJob id task payload status worker createdAt',
  'updateMarket id code name sentiment stocks',
  'updateStock id symbol price marketId lockVersion market',
]

/** True only for the demo's tables exactly, so that its examples are never offered on real accounts. */
export function isDemo({ tables }: Facts): boolean {
  const shapes = tables.map(({ fields, columns, relations }) =>
    [fields.update, ...[...columns, ...relations].map(({ field }) => field)].join(' '),
  )
  return shapes.sort().join() === DEMO.join()
}

export function demoExamples(facts: Facts): Example[] {
  return [...ROW_EXAMPLES, ...LANGUAGE_EXAMPLES, ...lockingExamples(facts), ...transactionExamples(facts)]
}
