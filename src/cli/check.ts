import { type Notice, textOf, topicOf } from '../catalog/notices.ts'
import { describeConfig } from '../config/describe.ts'
import type { Flags } from '../config/load.ts'
import { inspectGateway } from '../gateway.ts'
import { configure } from './configure.ts'
import { columns, remark } from './output.ts'

export async function run(flags: Flags): Promise<void> {
  const loaded = await configure(flags)
  // Printed before connecting, because it is most wanted when that fails.
  const settings = describeConfig(loaded).map(({ key, value, origin }) => [key, `${value}  # ${origin}`])
  console.log(`Config, with each value's origin (durations in ms, sizes in bytes)\n${columns(settings)}\n`)

  const { tables, operations, notices } = await inspectGateway(loaded.settings)
  const rows = tables.map(({ name, type, key, version, distribution }) => [
    name,
    type,
    key.join(', ') || '(none)',
    version,
    distribution ?? '',
  ])
  const heads = ['table', 'type', 'key', 'version', tables[0]?.distribution ? 'on Citus' : '']
  console.log(`Tables\n${columns([heads, ...rows])}`)
  const named = operations.map(({ name, kind, access, place }) => [name, kind, access, place])
  if (named.length > 0)
    console.log(`\nNamed operations\n${columns([['operation', 'kind', 'who may run it', 'in'], ...named])}`)
  const isRelationName = (notice: Notice) => topicOf(notice) === 'relationNames'
  const relations = notices.filter(isRelationName).map((notice) => `  ${textOf(notice)}`)
  if (relations.length > 0) console.log(`\nRelations with an unclear short name\n${relations.join('\n')}`)
  remark('Note', notices.filter((notice) => !isRelationName(notice)).map(textOf))
}
