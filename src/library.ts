import type { Plugin } from 'graphql-yoga'
import { type Backend, closingOnError, openBackend } from './backend.ts'
import { summarize } from './catalog/notices.ts'
import { type GatewayConfig, resolveSettings } from './config/resolve.ts'
import { openGateway } from './gateway.ts'
import { useTransactions } from './graphql/plugin.ts'
import type { Extension } from './graphql/schema/build.ts'
import type { Builder, TableTypes } from './graphql/schema/builder.ts'
import { useReplies } from './server/replies.ts'
import type { Yoga } from './server/yoga.ts'
import { MisuseError, SetupError } from './support/errors.ts'
import { createLogger, type Logger } from './support/log.ts'
import { runTransaction, type TransactionOptions } from './transaction/api/run.ts'
import type { LockManager, Transaction } from './transaction/api/types.ts'

type Config = GatewayConfig<LockManager>

export interface GatewayOptions<Schema> extends Omit<Config, 'drizzleSchema'> {
  /** The tables to serve: a Drizzle schema module, or its path. */
  drizzleSchema?: Schema | string
  /** Adds fields of your own with Pothos. `types` has the generated type of each table. */
  extend?(builder: Builder, types: TableTypes<Schema>): unknown
  /** A pino logger, or anything with its `info`, `warn` and `error`. */
  logger?: Logger
}

export interface Gateway {
  /** The Yoga server, to mount in a server of your own or to call with `fetch`. */
  yoga: Yoga
  /** Listens on the configured host, and resolves to the address of `/graphql`. */
  listen(port?: number): Promise<string>
  /** Runs `work` in a transaction, which commits if it returns and rolls back if it throws. */
  transaction<Result>(
    work: (tx: Transaction) => Result | Promise<Result>,
    options?: TransactionOptions,
  ): Promise<Result>
  /** Reads the database's schema and the operations again. If that fails, it rejects, and the old ones go on serving. */
  reload(): Promise<void>
  /** Lets running requests finish, rolls back open transactions, and closes every connection. */
  close(): Promise<void>
}

async function settingsOf(config: Config, logger: Logger) {
  const { settings, warnings } = await resolveSettings(config)
  for (const warning of warnings) logger.warn({ channel: 'startup' }, warning)
  return settings
}

/** Connects and builds the API. It reads no config file, and of the environment only libpq's variables. */
export async function createGateway<Schema extends Record<string, unknown> = Record<never, never>>(
  options: GatewayOptions<Schema> = {},
): Promise<Gateway> {
  const { extend, logger = createLogger(), ...config } = options
  const gateway = await openGateway(await settingsOf(config, logger), {
    logger,
    extend: extend as Extension | undefined,
  })
  const { yoga, listen, reload, close } = gateway
  return {
    yoga,
    listen: (port) => listen({ port }),
    reload,
    close,
    async transaction(work, transactionOptions) {
      const { closing, engine } = gateway.service
      if (closing) throw new MisuseError('This gateway has been closed.')
      return runTransaction(engine, work, transactionOptions)
    },
  }
}

const SERVER_KEYS = [
  'host',
  'port',
  'auth',
  'corsOrigins',
  'playground',
  'operations',
  'onlyOperations',
] as const

export interface LockingOptions extends Omit<Config, (typeof SERVER_KEYS)[number]> {
  logger?: Logger
}

/**
 * Makes each mutation of a Yoga server one transaction, and gives resolvers `tx`. It adds `@lock`,
 * `@transaction` and `@export` to the schema, connects at the first request, and closes with the server.
 */
export function useLocking(options: LockingOptions = {}): Plugin<{ tx: Transaction }> {
  const { logger = createLogger(), ...config } = options
  const misplaced = SERVER_KEYS.find((key) => key in config)
  if (misplaced)
    throw new SetupError(`useLocking has no use for "${misplaced}": that is up to your server. Remove it.`)
  let backend: Promise<Backend> | undefined

  async function start(): Promise<Backend> {
    const started = await openBackend(await settingsOf({ ...config, playground: false }, logger), logger)
    await closingOnError(started.close, () => started.service.idempotency.start(started.service.engine))
    for (const notice of summarize(started.notices)) logger.warn({ channel: 'startup' }, notice)
    return started
  }

  return {
    ...(useReplies(logger) as Plugin<{ tx: Transaction }>),
    ...(useTransactions({
      async service() {
        backend ??= start().catch((error: unknown) => {
          // The next request tries again, as the database may be up by then.
          backend = undefined
          throw error
        })
        return (await backend).service
      },
    }) as Plugin<{ tx: Transaction }>),
    onDispose: async () => (await backend?.catch(() => undefined))?.close(),
  }
}
