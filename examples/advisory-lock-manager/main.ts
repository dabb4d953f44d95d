import { createGateway } from 'lockgate'
import { stocks } from '../schema.ts'
import advisoryLocks from './manager.ts'

const gateway = await createGateway({
  databaseUrl: process.env.DATABASE_URL,
  lockManager: advisoryLocks({ namespace: 7 }),
})

/** What becomes of a second transaction that asks for the stock and will not wait. */
function rivalAt(mode: string): Promise<string> {
  return gateway
    .transaction((tx) => tx.lock(stocks, { symbol: 'ACME' }, { mode, timeout: 0 }))
    .then(
      () => 'granted',
      (error) => error.code,
    )
}

try {
  await gateway.transaction(async (tx) => {
    await tx.lock(stocks, { symbol: 'ACME' }, { mode: 'READ' })
    console.log(`A second reader: ${await rivalAt('READ')}`)
    console.log(`A writer: ${await rivalAt('WRITE')}`)
  })
  console.log(`A writer, after the commit: ${await rivalAt('WRITE')}`)
} finally {
  await gateway.close()
}
