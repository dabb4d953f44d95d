// lockgate.config.js
import { randomBytes } from 'node:crypto'

export default {
  migrations: './migrations',
  operations: './operations',
  onlyOperations: true,
  auth: {
    // Without SHOP_SECRET there is a new key at each start, which signs everybody out.
    jwt: { secret: process.env.SHOP_SECRET ?? randomBytes(32).toString('hex') },
    roles: ['customer'],
    anonymousRole: 'visitor',
  },
}
