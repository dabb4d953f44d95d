import { createHash } from 'node:crypto'
import type { ISql } from 'postgres'
import { fingerprintOf } from './catalog/fingerprint.ts'
import { readMigrations } from './config/migration-files.ts'
import { readOperations } from './config/operation-files.ts'
import { messageOf, SetupError } from './support/errors.ts'
import { type Logger, sampled } from './support/log.ts'
import type { Settings } from './support/settings.ts'

const POLL_MS = 1000

/** A fault counts as the files' content, so that it is reported once, and again when it changes. */
function digestOfFiles({ operations, migrations }: Settings<unknown>): string {
  try {
    const files = [readOperations(operations).sources, migrations && readMigrations(migrations)]
    return createHash('sha256').update(JSON.stringify(files)).digest('hex')
  } catch (error) {
    return messageOf(error)
  }
}

/** Notices changes by looking. That needs no event trigger, and works on any file system and with any editor. */
export class Watcher {
  readonly #look: () => Promise<string>
  readonly #warn: (fields: object) => void
  #seen: string
  #timer: NodeJS.Timeout | undefined
  #isStopped = false

  private constructor(look: () => Promise<string>, seen: string, logger: Logger) {
    this.#look = look
    this.#seen = seen
    this.#warn = sampled(logger, 'runtime', '--watch could not look for changes, and goes on trying.')
  }

  static async start(sql: ISql, settings: Settings<unknown>, logger: Logger): Promise<Watcher> {
    const look = async () => `${await fingerprintOf(sql)} ${digestOfFiles(settings)}`
    return new Watcher(look, await look(), logger)
  }

  onChange(reload: () => Promise<void>): void {
    if (this.#isStopped) return
    this.#timer = setTimeout(() => this.#check(reload).finally(() => this.onChange(reload)), POLL_MS).unref()
  }

  async #check(reload: () => Promise<void>): Promise<void> {
    try {
      const found = await this.#look()
      if (found === this.#seen || this.#isStopped) return
      // A fault in a file or in the schema lasts until the next change. Any other may pass.
      await reload().catch((error: unknown) => {
        if (!(error instanceof SetupError)) throw error
      })
      this.#seen = found
    } catch (err) {
      if (!this.#isStopped) this.#warn({ err })
    }
  }

  stop(): void {
    this.#isStopped = true
    clearTimeout(this.#timer)
  }
}
