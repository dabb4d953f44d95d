#!/usr/bin/env node
import { createRequire } from 'node:module'
import { redact } from '../config/redact.ts'
import { SetupError } from '../support/errors.ts'
import { parseArguments } from './arguments.ts'
import { COMMANDS } from './command.ts'
import { helpText } from './help.ts'
import { exitOnSignals } from './signals.ts'

async function main(args: string[]): Promise<void> {
  const invocation = parseArguments(args)
  if (invocation.kind === 'help') return console.log(helpText(invocation.name))
  if (invocation.kind === 'version')
    return console.log(createRequire(import.meta.url)('../../package.json').version)
  exitOnSignals(invocation.command === COMMANDS.serve)
  const { run } = await invocation.command.load()
  await run(invocation.flags)
}

/** A bug keeps its stack, but not the error's other properties, which may hold the database's URL. */
function report(error: unknown): string {
  if (error instanceof SetupError) return error.message
  return String((error instanceof Error && error.stack) || error).replace(/\w+:\/\/\S+/g, redact)
}

// A reader such as `head` may close the pipe early, and a terminal may be closed.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error) => {
    if (error.code !== 'EPIPE' && error.code !== 'EIO') throw error
  })
}

try {
  await main(process.argv.slice(2))
} catch (error) {
  console.error(`lockgate: ${report(error)}`)
  process.exitCode = 1
}

// A user's module may hold the process open. What was written to a pipe has to leave first.
await Promise.all(
  [process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))),
)
process.exit()
