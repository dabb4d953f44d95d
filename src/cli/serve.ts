import { setFlagsFromString } from 'node:v8'
import type { Flags, LoadedConfig } from '../config/load.ts'
import { redact } from '../config/redact.ts'
import { openGateway } from '../gateway.ts'
import { Levels } from '../locking/levels.ts'
import { configure } from './configure.ts'
import { columns } from './output.ts'
import { nextSignal, onReloadSignal } from './signals.ts'

export async function run(flags: Flags): Promise<void> {
  // Objects that wait for the database look long-lived to V8, which then allocates them all in the old
  // generation. That costs a quarter of the gateway's time.
  setFlagsFromString('--no-allocation-site-pretenuring')
  const loaded = await configure(flags)
  if (loaded.settings.databaseUrl === undefined) console.error('Starting the embedded PostgreSQL…')
  // Until now a signal exits at once: there is nothing to drain, and start-up may be waiting on a database.
  const gateway = await openGateway(loaded.settings, { watch: 'watch' in flags })
  // A reload that fails has logged why.
  onReloadSignal(() => gateway.reload().catch(() => {}))
  const stopped = nextSignal()
  try {
    console.log(banner(await gateway.listen(), loaded))
    await stopped
    console.error('Stopping. Press Ctrl-C again to stop at once.')
  } finally {
    await gateway.close()
  }
}

function banner(url: string, { settings, lockManagerSpec, file }: LoadedConfig): string {
  const { databaseUrl, migrations, optimistic, lockTimeout, isolation, retries } = settings
  const levels = new Levels(settings.lockManager)
  const plan = `readLockLevel ${levels.nameOf(settings.readLockLevel)}, writeLockLevel ${levels.nameOf(settings.writeLockLevel)}`
  const timeout = { '-1': '-1 (no limit)', 0: '0 (no wait)' }[lockTimeout] ?? `${lockTimeout} ms`
  return `Lockgate is ready.\n${columns([
    [settings.playground ? 'Playground' : 'GraphQL', url],
    [
      'Database',
      databaseUrl === undefined
        ? `embedded, ${migrations ? '' : 'with the demo, '}in .lockgate`
        : redact(databaseUrl),
    ],
    ['Config', file ?? 'no file'],
    ['Lock manager', lockManagerSpec],
    [
      'Transactions',
      optimistic ? 'optimistic: they lock only what they are told to' : 'datastore: they lock as they go',
    ],
    ['Levels', optimistic ? `NONE; in a datastore transaction, ${plan}` : plan],
    ['Defaults', `lockTimeout ${timeout}, isolation ${isolation}, retries ${retries}`],
  ])}`
}
