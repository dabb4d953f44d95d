import { isDeepStrictEqual } from 'node:util'
import { groupBy } from '../../src/support/group-by.ts'
import { isInDoubt, OPENING_BALANCE, settles } from './bank.ts'

/** The errors that may come with each status under faults. */
const CODES = {
  COMMITTED: [undefined],
  ROLLED_BACK: [
    'CONDITION_FAILED',
    'DATABASE_UNAVAILABLE',
    'DEADLOCK',
    'LIMIT_EXCEEDED',
    'LOCK_TIMEOUT',
    'OVERLOADED',
    'TRANSACTION_TIMEOUT',
  ],
  UNKNOWN: ['COMMIT_UNKNOWN', 'TRANSACTION_NOT_FOUND'],
  NO_REPLY: [undefined],
}

function* checkTransfer({ kind, entry, answers }, rows) {
  for (const { status, code, data } of answers) {
    if (!CODES[status]?.includes(code)) yield `got ${status} with ${code}`
    if (status !== 'COMMITTED' && data) yield `shows data with ${status}`
  }
  if (rows.length > 1) yield `ran ${rows.length} times`
  const committed = answers.filter(({ status }) => status === 'COMMITTED')
  const last = answers.at(-1)
  if (kind === 'keyed' && answers.some(isInDoubt) && !settles(last)) yield 'was not settled by its key'
  if (committed.length === 0 && last.status === 'ROLLED_BACK' && rows.length > 0)
    yield 'is ROLLED_BACK, but in the ledger'
  for (const { data } of committed) {
    if (rows.length === 0) yield 'is COMMITTED, but not in the ledger'
    else if (!isDeepStrictEqual({ ...rows[0] }, { id: data?.entry.id, ...entry }))
      yield 'differs from its entry'
    if (!isDeepStrictEqual(data, committed[0].data)) yield 'was replayed with other data'
  }
  if (committed.length > 0 && last.status === 'ROLLED_BACK' && settles(last)) yield 'forgot its key'
}

/** Each write raises an account's version by one, so the replies tell its history, but for those in doubt. */
function* checkAccount(account, entries, shown) {
  const { id, balance, lock_version: version } = account
  const moves = entries.flatMap(({ source, target, amount }) =>
    source === id ? [-amount] : target === id ? [amount] : [],
  )
  const due = moves.reduce((sum, move) => sum + move, OPENING_BALANCE)
  if (balance !== due) yield `holds ${balance}, where its entries make ${due}`
  if (version !== moves.length) yield `is at version ${version} after ${moves.length} entries`
  let before = { version: 0, balance: OPENING_BALANCE }
  for (const state of shown.sort((a, b) => a.version - b.version)) {
    if (state.balance < 0) yield `was overdrawn at version ${state.version}`
    if (state.version === before.version) yield `was written twice at version ${state.version}`
    if (state.version === before.version + 1 && state.balance !== before.balance + state.move)
      yield `showed a wrong balance at version ${state.version}`
    before = state
  }
}

function statesShown({ entry: { source, target, amount }, answers }) {
  const data = answers.find(({ status }) => status === 'COMMITTED')?.data
  const state = (id, { balance, _version }, move) => ({ id, balance, version: Number(_version), move })
  return data ? [state(source, data.debit, -amount), state(target, data.credit, amount)] : []
}

/** Compares every reply with the database, and returns what does not agree. */
export function check(transfers, accounts, entries) {
  const problems = []
  const ledger = groupBy(entries, ({ transfer }) => transfer)
  for (const transfer of transfers) {
    const name = transfer.entry.transfer
    for (const problem of checkTransfer(transfer, ledger.get(name) ?? [])) problems.push(`${name} ${problem}`)
    ledger.delete(name)
  }
  for (const name of ledger.keys()) problems.push(`${name} is in the ledger, but was never sent`)
  const shown = groupBy(transfers.flatMap(statesShown), ({ id }) => id)
  for (const account of accounts) {
    for (const problem of checkAccount(account, entries, shown.get(account.id) ?? []))
      problems.push(`account ${account.id} ${problem}`)
  }
  const made = accounts.reduce((sum, { balance }) => sum + balance - OPENING_BALANCE, 0)
  if (made !== 0) problems.push(`the total of all balances is off by ${made}`)
  return problems
}
