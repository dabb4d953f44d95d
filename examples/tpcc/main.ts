import { createGateway } from 'lockgate'
import postgres from 'postgres'
import { inconsistencies } from './consistency.ts'
import { load } from './load.ts'
import { FULL_SIZE } from './scale.ts'
import { OPERATIONS, OPERATIONS_ON_CITUS, Terminal } from './terminal.ts'

const { DATABASE_URL: databaseUrl, WAREHOUSES = '1' } = process.env
if (!databaseUrl)
  throw new Error(
    'Set DATABASE_URL to an empty database, which this fills with about 100 MB for each warehouse.',
  )
const scale = { ...FULL_SIZE, warehouses: Number(WAREHOUSES) }
const sql = postgres(databaseUrl)

console.log('Loading…')
const { onCitus } = await load(sql, scale)
const operations = onCitus ? OPERATIONS_ON_CITUS : OPERATIONS
const gateway = await createGateway({ databaseUrl })
const terminal = new Terminal(scale)
const counts: Record<string, number> = {}

async function work(transactions: number): Promise<void> {
  for (let done = 0; done < transactions; done++) {
    const { name, variables } = terminal.next()
    const response = await gateway.yoga.fetch('http://localhost/graphql', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ query: operations[name], variables }),
    })
    const { errors } = (await response.json()) as { errors?: { extensions: { code: string } }[] }
    const outcome = `${name}: ${errors?.[0]?.extensions.code ?? 'done'}`
    counts[outcome] = (counts[outcome] ?? 0) + 1
  }
}

try {
  await Promise.all(Array.from({ length: 10 }, () => work(200)))
  console.log(counts)
  console.log((await inconsistencies(sql)).join('\n') || 'Consistency conditions 1 to 4 hold.')
} finally {
  await gateway.close()
  await sql.end()
}
