import { constants } from 'node:os'

/** One Ctrl-C under `npm start` arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS = 250

const interrupted = (signal: NodeJS.Signals) => 128 + constants.signals[signal]

let respond = (signal: NodeJS.Signals): void => process.exit(interrupted(signal))

/**
 * Turns signals into exits, whose hooks stop the embedded server. With `isNormal`, a signal is how the command
 * is meant to end.
 */
export function exitOnSignals(isNormal: boolean): void {
  if (isNormal) respond = () => process.exit(0)
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => respond(signal))
}

/** Resolves on the next signal, instead of exiting. The one after that exits at once. */
export function nextSignal(): Promise<void> {
  return new Promise((resolve) => {
    respond = () => {
      const first = performance.now()
      respond = (signal) => {
        if (performance.now() - first > ECHO_MS) process.exit(interrupted(signal))
      }
      resolve()
    }
  })
}
