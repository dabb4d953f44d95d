import { buildApi } from './api.ts'
import { type Connected, readDatabase } from './backend.ts'
import { type Notice, summarize, textOf } from './catalog/notices.ts'
import type { Extension } from './graphql/schema/build.ts'
import type { AnyLockManager } from './locking/manager.ts'
import { type Authenticate, withoutLentRoles } from './server/auth.ts'
import type { Generation, Generations } from './server/generation.ts'
import { MisuseError, messageOf, SetupError } from './support/errors.ts'
import type { Logger } from './support/log.ts'
import type { Settings } from './support/settings.ts'
import type { Engine } from './transaction/run/transaction.ts'

interface Parts {
  connected: Connected
  settings: Settings<AnyLockManager>
  logger: Logger
  extend: Extension | undefined
  authenticate: Authenticate
}

/** Reads the database's schema and the operations, at start-up and at each reload. */
export class Loader implements Generations {
  notices: Notice[] = []
  readonly #parts: Parts
  #current: Generation | undefined
  /** An earlier generation lives for as long as a transaction has its engine. */
  readonly #byEngine = new WeakMap<Engine, Generation>()
  #running: Promise<void> | undefined
  #next: Promise<void> | undefined

  constructor(parts: Parts) {
    this.#parts = parts
  }

  get current(): Generation {
    return this.#current as Generation
  }

  of(transactionId: string | null): Generation {
    const engine = transactionId === null ? undefined : this.current.service.open.engineOf(transactionId)
    return (engine && this.#byEngine.get(engine)) ?? this.current
  }

  /** Nothing changes until the whole of a new generation is ready. */
  async load(): Promise<void> {
    const { connected, settings, logger, extend, authenticate } = this.#parts
    const reading = await readDatabase(connected, settings, logger, this.#current?.service)
    const { service } = reading
    const { schema, registry, notices } = await buildApi(reading, settings, extend)
    await service.idempotency.start(service.engine)
    const known = new Set(this.notices.map(textOf))
    for (const notice of summarize(notices.filter((each) => !known.has(textOf(each)))))
      logger.warn({ channel: 'startup' }, notice)
    const accesses = registry.all.flatMap(({ named }) => named?.access ?? [])
    this.notices = notices
    this.#current = {
      service,
      schema,
      registry,
      authenticate: withoutLentRoles(authenticate, settings.auth, accesses),
    }
    this.#byEngine.set(service.engine, this.#current)
  }

  /** A reload that is running may have missed the caller's change. So one more follows it, for all who ask meanwhile. */
  reload(): Promise<void> {
    const start = () => {
      this.#next = undefined
      this.#running = this.#reload().finally(() => {
        this.#running = undefined
      })
      return this.#running
    }
    if (!this.#running) return this.#next ?? start()
    this.#next ??= this.#running.then(start, start)
    return this.#next
  }

  async #reload(): Promise<void> {
    const { connected, logger } = this.#parts
    if (this.current.service.closing) throw new MisuseError('This gateway has been closed.')
    try {
      await connected.update?.()
      await this.load()
      // A prepared statement may hold on to a type that is gone. Each connection is closed as soon as it is free.
      connected.database.sql.close().catch(() => {})
    } catch (error) {
      logger.error(
        { channel: 'reload', ...(!(error instanceof SetupError) && { err: error }) },
        `The reload failed, and the gateway goes on as it was. ${messageOf(error)}`,
      )
      throw error
    }
    const { service, registry } = this.current
    const counts = { tables: service.engine.catalog.tables.length, operations: registry.all.length }
    logger.info({ channel: 'reload', ...counts }, 'Reloaded the schema and the operations.')
  }

  async close(): Promise<void> {
    const { service } = this.current
    await service.close()
    await this.#parts.connected.close()
    // A reload that was under way may have started the sweep of expired keys.
    await this.#running?.catch(() => {})
    service.idempotency.stop()
  }
}
