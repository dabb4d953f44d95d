import { createGateway, LockgateError } from 'lockgate'
import { stocks } from './schema.ts'

const gateway = await createGateway({ databaseUrl: process.env.DATABASE_URL, lockManager: 'pessimistic' })

try {
  await gateway.transaction(
    async (tx) => {
      const seen = await tx.get(stocks, { symbol: 'BOLT' })
      console.log(`Read at ${tx.getLockMode(seen)}.`)

      // The lock returns the row as it is now, so work from that and not from `seen`.
      const stock = await tx.lock(seen, { mode: 'WRITE', timeout: 1000 })
      console.log(`Locked at ${tx.getLockMode(stock)}.`)

      await tx.update(stock, { price: '43.00' })
    },
    { optimistic: true },
  )
  console.log('Committed.')
} catch (error) {
  if (!(error instanceof LockgateError) || error.code !== 'LOCK_TIMEOUT') throw error
  console.log(error.message)
} finally {
  await gateway.close()
}
