import { didYouMean } from '../support/suggest.ts'
import { type AnyLockManager, type LockPolicy, NONE, STANDARD_LEVELS } from './manager.ts'

const NOTHING: LockPolicy = { checkVersion: false, raiseVersion: false }

/** One manager's levels: their names, their numbers and what each does. */
export class Levels {
  /** Every level by name, lowest first. The standard three are always there. */
  readonly byName: Readonly<Record<string, number>>
  /** False for a manager such as `none`, under which no level does anything. */
  readonly locksAnything: boolean
  readonly #policies = new Map<number, LockPolicy>()
  readonly #names = new Map<number, string>()
  readonly #manager: AnyLockManager

  constructor(manager: AnyLockManager) {
    const levels = Object.entries({ ...STANDARD_LEVELS, ...manager.levels }).sort(([, a], [, b]) => a - b)
    this.#manager = manager
    this.byName = Object.fromEntries(levels)
    for (const [name, level] of levels) {
      if (this.#names.has(level)) continue
      this.#names.set(level, name)
      this.#policies.set(level, level === NONE ? NOTHING : manager.policy(level))
    }
    this.locksAnything = levels.some(([, level]) => this.takesEffect(level))
  }

  policy(level: number): LockPolicy {
    return this.#policies.get(level) ?? NOTHING
  }

  nameOf(level: number): string {
    return this.#names.get(level) ?? 'NONE'
  }

  /** A level that does nothing is not held, and its rows report `NONE`. */
  takesEffect(level: number): boolean {
    const { rowLock, checkVersion, raiseVersion } = this.policy(level)
    return level !== NONE && Boolean(rowLock || checkVersion || raiseVersion || this.#manager.acquire)
  }

  /** Takes a name in any letter case, or a number that the manager defines. */
  find(mode: string | number): number | undefined {
    const text = String(mode).trim()
    if (/^\d+$/.test(text)) return this.#names.has(Number(text)) ? Number(text) : undefined
    const wanted = text.replace(/[\s-]+/g, '_').toUpperCase()
    return Object.entries(this.byName).find(([name]) => name.toUpperCase() === wanted)?.[1]
  }

  /** Says why `find` found nothing. */
  explainUnknown(mode: string | number): string {
    const known = Object.entries(this.byName).map(([name, level]) => `${name} (${level})`)
    const hint = /\d/.test(String(mode)) ? '' : ` ${didYouMean(String(mode), Object.keys(this.byName))}`
    return `The ${this.#manager.name} lock manager has no level "${mode}". It has ${known.join(', ')}.${hint}`
  }
}
