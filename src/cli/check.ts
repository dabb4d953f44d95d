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

  const { tables, notices } = await inspectGateway(loaded.settings)
  const rows = tables.map(({ name, type, key, version }) => [name, type, key.join(', ') || '(none)', version])
  console.log(`Tables\n${columns([['table', 'type', 'key', 'version'], ...rows])}`)
  remark('Note', notices)
}
