import { constants } from 'node:os'
import { isatty } from 'node:tty'

/** One Ctrl-C under `npm start` arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS = 250

const interrupted = (signal: NodeJS.Signals) => 128 + constants.signals[signal]

let respond = (signal: NodeJS.Signals): void => process.exit(interrupted(signal))

let reload: (() => void) | undefined
let isReloadDue = false

/**
 * Turns signals into exits, whose hooks stop the embedded server. For a server, a signal is how it is meant to end,
 * and SIGHUP asks for a reload, unless it says that the server's terminal has been closed.
 */
export function exitOnSignals(isServer: boolean): void {
  if (isServer) respond = () => process.exit(0)
  for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => respond(signal))
  const terminals = [1, 2].filter(isatty)
  process.on('SIGHUP', () => {
    if (!isServer || !terminals.every(isatty)) respond('SIGHUP')
    else if (reload) reload()
    else isReloadDue = true
  })
}

/** A SIGHUP that came during start-up counts too, as its change may have been missed. */
export function onReloadSignal(listener: () => void): void {
  reload = listener
  if (isReloadDue) listener()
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
