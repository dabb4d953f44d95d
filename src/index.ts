export type { GatewayContext } from './graphql/schema/builder.ts'
export {
  createGateway,
  type Gateway,
  type GatewayOptions,
  type LockingOptions,
  useLocking,
} from './library.ts'
export { LockgateError } from './support/errors.ts'
export type { LockManager, RowOf, Transaction } from './transaction/api/types.ts'
