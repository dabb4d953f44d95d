import type { Flags } from '../config/load.ts'

export type FlagName = keyof Flags

export interface Command {
  summary: string
  flags: FlagName[]
  /** Imported on demand, so that `--help` and a mistyped flag answer at once. */
  load(): Promise<{ run(flags: Flags): Promise<void> }>
}

/** A flag without a `value` is a switch. */
export const FLAGS: Record<FlagName, { value?: string; help: string }> = {
  config: { value: 'FILE', help: 'the config file (default: lockgate.config.{yaml,yml,json,ts,js,mjs})' },
  'database-url': { value: 'URL', help: 'the database (default: an embedded PostgreSQL with the demo)' },
  'lock-manager': {
    value: 'SPEC',
    help: 'none, version, pessimistic, mixed or a path, with (Option=value, ...)',
  },
  host: { value: 'HOST', help: 'the address to listen on (default: 127.0.0.1)' },
  port: { value: 'N', help: 'the port to listen on (default: 4000; 0 picks a free one)' },
  watch: { help: "reload whenever the database's schema or an operation changes" },
}

export const COMMANDS: Record<string, Command> = {
  serve: {
    summary: 'Serve the GraphQL API and its playground',
    flags: ['config', 'database-url', 'lock-manager', 'host', 'port', 'watch'],
    load: () => import('./serve.ts'),
  },
  check: {
    summary:
      "Print the config in force with each value's origin, each table's key and version, and who may run each operation",
    flags: ['config', 'database-url', 'lock-manager', 'host', 'port'],
    load: () => import('./check.ts'),
  },
  schema: {
    summary: 'Print the GraphQL schema',
    flags: ['config', 'database-url', 'lock-manager'],
    load: () => import('./schema.ts'),
  },
  migrate: {
    summary: "Create Lockgate's own database schema, which Idempotency-Key and Citus need",
    flags: ['config', 'database-url'],
    load: () => import('./migrate.ts'),
  },
}
