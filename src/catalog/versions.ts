import { SetupError } from '../support/errors.ts'
import { didYouMean } from '../support/suggest.ts'
import type { Column, Table, Version } from './model.ts'

function asVersion(column: Column, table: Table): Version | undefined {
  const { kind, dimensions } = column.type
  const inKey = table.uniqueKeys.some((key) => key.columns.includes(column))
  if (dimensions > 0 || column.generated || inKey) return undefined
  if (kind === 'int' || kind === 'bigint') return { kind: 'integer', column }
  return kind === 'timestamp' || kind === 'timestamptz' ? { kind: 'timestamp', column } : undefined
}

/** The configured column, else an integer `lock_version`, else `xmin`. */
export function chooseVersion(table: Table, own: string | undefined, shared: string | undefined): Version {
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
  return version?.kind === 'integer' ? version : { kind: 'xmin' }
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
