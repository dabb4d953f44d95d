import { groupBy } from '../../src/support/group-by.ts'
import { isInDoubt } from './bank.ts'

const PROBLEMS_SHOWN = 20

function tally(names: string[]) {
  const groups = [...groupBy(names, (name) => name)].sort(([a], [b]) => a.localeCompare(b))
  return groups.map(([name, all]) => `${String(all.length).padStart(9)}  ${name}`)
}

export function report({ transfers, faults, entries, logged, outages, problems, seconds }) {
  const entered = new Set(entries.map(({ transfer }) => transfer))
  const fate = ({ kind, entry, answers }) => {
    if (kind !== 'keyed') return `no key: ${entered.has(entry.transfer) ? 'wholly there' : 'wholly absent'}`
    return `settled by key: ${answers.at(-1).replayed ? 'had committed' : 'had not committed'}`
  }
  return [
    `${transfers.length} transactions and ${faults.length} faults in ${seconds} s`,
    'Transactions',
    ...tally(transfers.map(({ kind }) => kind)),
    ...tally(transfers.filter(({ answers }) => answers[0].shared).map(() => 'of these were in a group')),
    'Faults',
    ...tally(faults),
    ...(outages.length > 0
      ? [`Writes resumed ${Math.min(...outages)} to ${Math.max(...outages)} ms after a promotion began`]
      : []),
    'Answers, before any repeat',
    ...tally(transfers.map(({ answers: [{ status, code = '' }] }) => `${status} ${code}`)),
    'In doubt',
    ...tally(transfers.filter(({ answers }) => isInDoubt(answers[0])).map(fate)),
    `${problems.length} problems`,
    ...problems.slice(0, PROBLEMS_SHOWN).map((problem) => `  ${problem}`),
    ...logged.slice(0, PROBLEMS_SHOWN).map((line) => `A gateway logged ${line}`),
  ].join('\n')
}
