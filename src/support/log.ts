import { pino } from 'pino'
import pretty from 'pino-pretty'

/** The part of pino's interface that Lockgate uses, so that any pino logger fits. */
export interface Logger {
  info(fields: object, message: string): void
  warn(fields: object, message: string): void
  error(fields: object, message: string): void
}

/** Logs to standard error: readable on a terminal, one JSON object a line otherwise. */
export function createLogger(): Logger {
  if (!process.stderr.isTTY) {
    return pino({ formatters: { level: (level) => ({ level }) } }, pino.destination({ fd: 2, sync: true }))
  }
  return pino(pretty({ destination: 2, sync: true, singleLine: true, ignore: 'pid,hostname' }))
}

const SAMPLE_MS = 60_000

/** Logs a line that can repeat on every request at most once a minute, with the count since the last. */
export function sampled(logger: Logger, channel: string, message: string): (fields: object) => void {
  let count = 0
  let quietUntil = 0
  return (fields) => {
    count++
    if (Date.now() < quietUntil) return
    logger.info({ channel, ...fields, count }, message)
    count = 0
    quietUntil = Date.now() + SAMPLE_MS
  }
}
