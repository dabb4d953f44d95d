import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { exitOnSignals } from '../../src/cli/signals.ts'
import { FAULTS } from './faults.ts'
import { report } from './report.ts'
import { DEFAULTS, torture } from './run.ts'

const LONGEST_OUTAGE_MS = 5000

function parse(name: string, text: string) {
  if (typeof DEFAULTS[name] === 'boolean') return true
  if (name === 'dist') return resolve(text)
  if (name === 'only') return text.split(',')
  if (
    name === 'on'
      ? Object.hasOwn(FAULTS, text)
      : /^\d+$/.test(text) && (Number(text) > 0 || name !== 'clients')
  )
    return name === 'on' ? text : Number(text)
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
    const flags = {
      ...DEFAULTS,
      ...Object.fromEntries(given.map(([name, text]) => [name, parse(name, text)])),
    }
    const faults = Object.keys(FAULTS[flags.on])
    if (flags.only.some((fault) => !faults.includes(fault)))
      throw new Error(`--only takes some of: ${faults}.`)
    return flags
  } catch (error) {
    const flags = Object.entries(DEFAULTS).map(([name, value]) => `  --${name} ${value}`)
    console.error([error.message, 'The flags, with their defaults:', ...flags].join('\n'))
    process.exit(2)
  }
}

exitOnSignals(false)
const options = readFlags()
console.log(`Seed ${options.seed}, for ${options.seconds} s at most…`)
const run = await torture(options)
for (const ms of run.outages)
  if (ms > LONGEST_OUTAGE_MS) run.problems.push(`Writes resumed ${ms} ms after a promotion.`)
console.log(report(run))
process.exitCode = run.problems.length === 0 ? 0 : 1
