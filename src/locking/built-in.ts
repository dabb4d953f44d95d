import { type LockManagerOf, READ, STANDARD_LEVELS, WRITE } from './manager.ts'

const MIXED_LEVELS = {
  ...STANDARD_LEVELS,
  OPTIMISTIC: 15,
  OPTIMISTIC_FORCE_INCREMENT: 25,
  PESSIMISTIC_READ: 30,
  PESSIMISTIC_WRITE: 40,
  PESSIMISTIC_FORCE_INCREMENT: 50,
}

interface BuiltIn {
  /** The names of its options. All are booleans, off by default. */
  options: readonly string[]
  create(options: Record<string, boolean>): LockManagerOf<unknown>
}

/** The managers that ship with Lockgate. `policy` is never asked about `NONE`. */
export const BUILT_IN_MANAGERS = {
  none: {
    options: [],
    create: () => ({
      name: 'none',
      levels: STANDARD_LEVELS,
      policy: () => ({ checkVersion: false, raiseVersion: false }),
    }),
  },
  version: {
    options: [],
    create: () => ({
      name: 'version',
      levels: STANDARD_LEVELS,
      policy: (level) => ({ checkVersion: level >= READ, raiseVersion: level >= WRITE }),
    }),
  },
  pessimistic: {
    options: ['VersionCheckOnReadLock', 'VersionUpdateOnWriteLock'],
    create: ({ VersionCheckOnReadLock = false, VersionUpdateOnWriteLock = false }) => ({
      name: 'pessimistic',
      levels: STANDARD_LEVELS,
      policy: (level) => {
        const raiseVersion = VersionUpdateOnWriteLock && level >= WRITE
        return { rowLock: 'exclusive', checkVersion: VersionCheckOnReadLock || raiseVersion, raiseVersion }
      },
    }),
  },
  mixed: {
    options: [],
    create: () => ({
      name: 'mixed',
      levels: MIXED_LEVELS,
      policy: (level) => {
        const { PESSIMISTIC_READ, PESSIMISTIC_WRITE, PESSIMISTIC_FORCE_INCREMENT } = MIXED_LEVELS
        if (level < PESSIMISTIC_READ) return { checkVersion: true, raiseVersion: level >= WRITE }
        return {
          rowLock: level < PESSIMISTIC_WRITE ? 'shared' : 'exclusive',
          checkVersion: true,
          raiseVersion: level >= PESSIMISTIC_FORCE_INCREMENT,
        }
      },
    }),
  },
} satisfies Record<string, BuiltIn>
