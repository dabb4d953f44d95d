import { Agent, request } from 'node:http'
import { json } from 'node:stream/consumers'
import { randomStream } from './random.ts'

const ACCOUNTS = 100
export const OPENING_BALANCE = 1000
const REPLY_MS = 60_000

/** Nothing in the schema stops a transfer from being entered twice, or an account from being overdrawn. */
export const SCHEMA = `
  create table accounts (id int primary key, balance int not null, lock_version int not null default 0);
  create table entries (
    id serial primary key,
    transfer text not null, source int not null, target int not null, amount int not null);
  insert into accounts select n, ${OPENING_BALANCE} from generate_series(1, ${ACCOUNTS}) n`

const TRANSFER = `mutation ($transfer: String!, $source: Int!, $target: Int!, $amount: Int!) {
  debit: updateAccount(by: {id: $source}, decrement: {balance: $amount}, require: {balance: {gte: $amount}}) { balance _version }
  credit: updateAccount(by: {id: $target}, increment: {balance: $amount}) { balance _version }
  entry: createEntry(input: {transfer: $transfer, source: $source, target: $target, amount: $amount}) { id }
}`
const BEGIN = `mutation ($source: Int!, $target: Int!) {
  beginTransaction { id }
  lockAll(rows: {accounts: [{id: $source}, {id: $target}]}) { accounts { balance } }
}`
const DEBIT = `mutation ($source: Int!, $amount: Int!, $balance: Int!) {
  debit: updateAccount(by: {id: $source}, set: {balance: $balance}, require: {balance: {gte: $amount}}) { balance _version }
}`
const COMMIT = `mutation ($transfer: String!, $source: Int!, $target: Int!, $amount: Int!, $balance: Int!) {
  credit: updateAccount(by: {id: $target}, set: {balance: $balance}) { balance _version }
  entry: createEntry(input: {transfer: $transfer, source: $source, target: $target, amount: $amount}) { id }
  commitTransaction
}`

/**
 * What marks the batch that commits, for each kind of transfer. A plain one has no commit statement: its one
 * batch ends in a Sync. An open one commits with its entry, and a keyed one with its stored reply.
 */
export const COMMITTING = { plain: 'plain-', keyed: '"status":"COMMITTED"', open: 'open-' }

const KINDS = ['plain', 'plain', 'keyed', 'keyed', 'open']

export function planTransfer(seed: number, number: number) {
  const random = randomStream(seed, `transfer ${number}`)
  const kind = KINDS[random(KINDS.length)]
  const source = random(ACCOUNTS)
  const target = (source + 1 + random(ACCOUNTS - 1)) % ACCOUNTS
  const entry = {
    transfer: `${kind}-${number}`,
    source: source + 1,
    target: target + 1,
    amount: 1 + random(100),
  }
  return { kind, entry, gateway: random(2), answers: [] }
}

const agent = new Agent({ keepAlive: true })

/** The status is NO_REPLY if the gateway died, and HUNG if it lives and does not answer. */
async function post(url: string, query: string, variables: object, headers = {}) {
  const signal = AbortSignal.timeout(REPLY_MS)
  try {
    const response = await new Promise((resolve, reject) => {
      const options = {
        method: 'POST',
        agent,
        signal,
        headers: { 'content-type': 'application/json', 'lockgate-trace': '1', ...headers },
      }
      request(url, options, resolve).on('error', reject).end(JSON.stringify({ query, variables }))
    })
    const { data, errors, extensions } = await json(response)
    return {
      status: extensions?.transaction?.status,
      code: errors?.[0].extensions?.code,
      replayed: 'idempotent-replayed' in response.headers,
      shared: extensions?.trace?.attempts.at(-1)?.groupSize > 1,
      data,
    }
  } catch {
    return { status: signal.aborted ? 'HUNG' : 'NO_REPLY' }
  }
}

/** The client works the balances out itself, so money is conserved only if its locks hold throughout. */
async function sendOpen(url: string, entry) {
  const begun = await post(url, BEGIN, entry)
  if (begun.status !== 'OPEN') return begun
  const joined = { 'lockgate-transaction': begun.data.beginTransaction.id }
  const [source, target] = begun.data.lockAll.accounts
  const debited = await post(url, DEBIT, { ...entry, balance: source.balance - entry.amount }, joined)
  if (debited.status !== 'OPEN') return debited
  const last = await post(url, COMMIT, { ...entry, balance: target.balance + entry.amount }, joined)
  return { ...last, data: last.data && { ...debited.data, ...last.data } }
}

export function sendTransfer(url: string, { kind, entry }) {
  if (kind === 'open') return sendOpen(url, entry)
  return post(url, TRANSFER, entry, kind === 'keyed' ? { 'idempotency-key': entry.transfer } : {})
}

export const isInDoubt = ({ status }) => status === 'UNKNOWN' || status === 'NO_REPLY'

/** A repeat that fails for another reason may not have reached the key, so it says nothing of the first copy. */
export const settles = ({ status, code }) => status === 'COMMITTED' || code === 'CONDITION_FAILED'
