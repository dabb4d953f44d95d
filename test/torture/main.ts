import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { exitOnSignals } from '../../src/cli/signals.ts'
import { report } from './report.ts'
import { DEFAULTS, torture } from './run.ts'

function parse(name: string, text: string) {
  if (typeof DEFAULTS[name] === 'boolean') return true
  if (name === 'dist') return resolve(text)
  if (name === 'only') {
    const faults = text.split(',')
    if (faults.every((fault) => DEFAULTS.only.includes(fault))) return faults
  } else if (/^\d+$/.test(text) && (Number(text) > 0 || name !== 'clients')) return Number(text)
  throw new Error(`--${name} cannot be "${text}".`)
}

function readFlags() {
  try {
    const options = Object.fromEntries(
      Object.keys(DEFAULTS).map((name) => [
        name,
        { type: typeof DEFAULTS[name] === 'boolean' ? 'boolean' : 'string' },
      ]),
    )
    const given = Object.entries(parseArgs({ options }).values)
    return Object.fromEntries(given.map(([name, text]) => [name, parse(name, text)]))
  } catch (error) {
    const flags = Object.entries(DEFAULTS).map(([name, value]) => `  --${name} ${value}`)
    console.error([error.message, 'The flags, with their defaults:', ...flags].join('\n'))
    process.exit(2)
  }
}

exitOnSignals(false)
const options = { ...DEFAULTS, ...readFlags() }
console.log(`Seed ${options.seed}, for ${options.seconds} s at most…`)
const run = await torture(options)
console.log(report(run))
process.exitCode = run.problems.length === 0 ? 0 : 1
