import { type AnyLockManager, NONE, STANDARD_LEVELS } from '../locking/manager.ts'
import { messageOf, SetupError } from '../support/errors.ts'
import { didYouMean } from '../support/suggest.ts'
import { quote } from './redact.ts'
import { isPlainObject, readText } from './values.ts'

const ENUM_VALUE = /^(?!__|(true|false|null)$)[A-Za-z_]\w*$/
const POLICY_KEYS = ['rowLock', 'checkVersion', 'raiseVersion']

/** Finds at start-up what would otherwise fail, or lock nothing, in the middle of a transaction. */
export function assertManager(value: unknown): asserts value is AnyLockManager {
  const manager: Record<string, unknown> = Object(value)
  const { name, levels, policy } = manager
  if (!readText(name) || !isPlainObject(levels) || typeof policy !== 'function') {
    const lacks = !readText(name) ? 'name' : isPlainObject(levels) ? 'policy' : 'levels'
    throw new SetupError(
      `The lock manager has no valid "${lacks}". A manager is { name: text, levels: { NAME: number }, policy(level) }.`,
    )
  }
  for (const hook of ['acquire', 'release']) {
    if (manager[hook] !== undefined && typeof manager[hook] !== 'function') {
      throw new SetupError(`The manager's "${hook}" must be a function, or left out.`)
    }
  }
  for (const [levelName, level] of checkedLevels(levels)) {
    if (level === NONE) continue
    const fault = policyFault(() => policy.call(manager, level))
    if (fault) throw new SetupError(`The manager's policy(${level}), for ${levelName}, ${fault}`)
  }
}

function checkedLevels(levels: Record<string, unknown>): Map<string, number> {
  const all = new Map(Object.entries(STANDARD_LEVELS))
  for (const [name, level] of Object.entries(levels)) {
    if (!ENUM_VALUE.test(name)) {
      throw new SetupError(`GraphQL cannot spell the level "${name}". Use ASCII letters, digits and _.`)
    }
    if (typeof level !== 'number' || !Number.isSafeInteger(level) || level < 0) {
      throw new SetupError(`The level ${name} must be a whole number from 0 up, not ${quote(level)}.`)
    }
    if (all.has(name) && all.get(name) !== level) {
      throw new SetupError(`The level ${name} is always ${all.get(name)}. Give ${level} another name.`)
    }
    const twin = [...all.keys()].find((each) => each !== name && each.toUpperCase() === name.toUpperCase())
    if (twin) throw new SetupError(`The levels ${twin} and ${name} differ only in letter case. Rename one.`)
    all.set(name, level)
  }
  return all
}

function policyFault(ask: () => unknown): string | undefined {
  let policy: unknown
  try {
    policy = ask()
  } catch (error) {
    return `threw: ${messageOf(error)}`
  }
  const shape = 'must return { checkVersion: boolean, raiseVersion: boolean }, with an optional rowLock.'
  if (!isPlainObject(policy)) return shape
  const unknown = Object.keys(policy).find((key) => !POLICY_KEYS.includes(key))
  if (unknown) return `returned the unknown key "${unknown}". ${didYouMean(unknown, POLICY_KEYS)}`
  const { rowLock, checkVersion, raiseVersion } = policy
  if (rowLock !== undefined && rowLock !== 'shared' && rowLock !== 'exclusive') {
    return `returned the rowLock ${quote(rowLock)}. Use "shared" or "exclusive", or leave it out.`
  }
  return typeof checkVersion === 'boolean' && typeof raiseVersion === 'boolean' ? undefined : shape
}
