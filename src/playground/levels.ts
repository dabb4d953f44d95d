import type { Facts, LevelFacts } from './facts.ts'

export function levelNamed({ levels }: Facts, name: string): LevelFacts {
  return levels.find((level) => level.name === name) ?? { name, checkVersion: false, raiseVersion: false }
}

/** The level to use when a rival should wait: WRITE, unless only another takes an exclusive row lock. */
export function blockingLevel(facts: Facts): LevelFacts {
  const write = levelNamed(facts, 'WRITE')
  return [write, ...facts.levels].find(({ rowLock }) => rowLock === 'exclusive') ?? write
}

/** What `_lockMode` says of a row that was locked at this level. */
export function reported(facts: Facts, name: string): string {
  const { rowLock, checkVersion, raiseVersion } = levelNamed(facts, name)
  return rowLock || checkVersion || raiseVersion || facts.locksElsewhere ? name : 'NONE'
}

/** A sentence on what a level does under the manager in force. */
export function meaningOf(facts: Facts, name: string): string {
  const { rowLock, checkVersion, raiseVersion } = levelNamed(facts, name)
  const effects = [
    rowLock === 'exclusive' && 'takes an exclusive row lock, so rivals wait',
    rowLock === 'shared' && 'takes a shared row lock, so writers wait',
    facts.locksElsewhere && name !== 'NONE' && "takes the manager's own lock",
    checkVersion && 'checks the version at commit',
    raiseVersion && 'raises it even if the row is not written',
  ].filter(Boolean)
  return `Under ${facts.manager}, ${name} ${effects.join(', and ') || 'does nothing'}.`
}
