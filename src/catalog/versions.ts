import { SetupError } from '../support/errors.ts'
import { didYouMean } from '../support/suggest.ts'
import { type Column, type Table, type Version, versionColumn } from './model.ts'
import type { TableEffects } from './side-effects.ts'
import { alwaysRaises, maySet, raises } from './trigger-code.ts'

function asVersion(column: Column, table: Table): Version | undefined {
  const { kind, dimensions } = column.type
  const inKey = table.uniqueKeys.some((key) => key.columns.includes(column))
  if (dimensions > 0 || column.generated || inKey) return undefined
  if (kind === 'int' || kind === 'bigint') return { kind: 'integer', column, withXmin: false }
  return kind === 'timestamp' || kind === 'timestamptz'
    ? { kind: 'timestamp', column, withXmin: false }
    : undefined
}

export function chooseVersion(
  table: Table,
  { triggers, rewrites, members }: TableEffects,
  setByForeignKey: boolean,
  own: string | undefined,
  shared: string | undefined,
): Version {
  const version = findVersion(table, own, shared)
  if (version.kind === 'xmin') return version
  const { name } = version.column
  // A trigger's timestamp can stand still or go back. An integer that a trigger sets is checked by each write,
  // unless a rule keeps the write from checking itself.
  const isSet = triggers.some((trigger) => maySet(trigger, name))
  const overruled = isSet && (version.kind === 'timestamp' || table.ruled.includes('update'))
  // Nothing checks the writes of other triggers, of rules and of foreign keys' actions.
  const isRaised = (member: number) =>
    triggers.some((trigger) => trigger.table === member && alwaysRaises(trigger, name))
  const bypassed = rewrites.some((rewrite) => isSet || !raises(rewrite, name)) || setByForeignKey
  const replaced = rewrites.some(({ assignments }) => assignments === '')
  return { ...version, withXmin: overruled || replaced || (bypassed && !members.every(isRaised)) }
}

/** Tables that share rows by inheritance: a write through one does not raise a version column of another's. */
export function shareVersions(family: Table[]): void {
  for (const table of family) {
    const differs = (other: Table) =>
      !other.readOnly && versionColumn(other)?.name !== versionColumn(table)?.name
    table.version.withXmin ||= family.some(differs)
  }
}

/** The configured column, else an integer `lock_version`, else `xmin`. */
function findVersion(table: Table, own: string | undefined, shared: string | undefined): Version {
  const named = (name: string | undefined) => table.columns.find((column) => column.name === name)
  const key = own === undefined ? 'versionColumn' : `tables.${table.label}.versionColumn`
  if (own !== undefined && !named(own)) {
    const names = table.columns.map((column) => column.name)
    throw new SetupError(`${key}: ${table.label} has no column "${own}". ${didYouMean(own, names)}`)
  }
  const configured = named(own ?? shared)
  if (configured) {
    const version = asVersion(configured, table)
    if (version) return version
    throw new SetupError(
      `${key}: ${table.label}.${configured.name} cannot be a version. ` +
        'Choose an integer or timestamp column that is neither generated nor part of a key.',
    )
  }
  const conventional = named('lock_version')
  const version = conventional && asVersion(conventional, table)
  return version?.kind === 'integer' ? version : { kind: 'xmin', withXmin: true }
}

/** One line for all the tables whose `version` column is not in use, since it may be business data. */
export function unusedVersionNotice(tables: Table[]): string[] {
  const labels = tables
    .filter((table) => table.key.length > 0 && table.version.kind === 'xmin')
    .filter((table) => table.columns.some((column) => column.name === 'version' && asVersion(column, table)))
    .map((table) => table.label)
  if (labels.length === 0) return []
  return [
    `The column "version" of ${labels.join(', ')} is treated as ordinary data, and xmin as the row's version. ` +
      'Set versionColumn: version, or tables.<name>.versionColumn, to use it.',
  ]
}
