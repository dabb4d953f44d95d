import { COMMANDS, FLAGS } from './command.ts'
import { columns } from './output.ts'

const PRECEDENCE =
  'Flags win over the environment (DATABASE_URL, PORT, LOCKGATE_*), then come .env and the config file.'

export function helpText(name: string | undefined): string {
  const command = name === undefined ? undefined : COMMANDS[name]
  if (command) {
    const flags = command.flags.map((flag) => [`--${flag} ${FLAGS[flag].value ?? ''}`, FLAGS[flag].help])
    return [`Usage: lockgate ${name} [flags]`, `${command.summary}.`, columns(flags), PRECEDENCE].join('\n\n')
  }
  return [
    'Usage: lockgate <command> [flags]',
    'A GraphQL gateway for PostgreSQL in which concurrent writes are safe.',
    columns(Object.entries(COMMANDS).map(([each, { summary }]) => [each, summary])),
    'Run "lockgate <command> --help" for its flags, or "lockgate --version".',
  ].join('\n\n')
}
