import { createRequire } from 'node:module'
import { pathToFileURL } from 'node:url'
import type { ParsedOptions } from 'postgres'

/**
 * The one place that reaches beneath the driver's documented interface, which is why its version is pinned.
 *
 * Left to itself, the driver starts each new connection at the next host of the list, takes a hot standby for
 * a server that can write, and never tries a host again with or without TLS. Its pool accepts an `open` function
 * in place of that logic, and its module startup.js has the login that such a function has to call.
 */

/** A connection that has logged in, and is not yet in a pool. */
export interface Login {
  /** `readOnly` may be false on a standby, as it can come from default_transaction_read_only alone. */
  attributes: { readOnly: boolean; standby: boolean }
  socket: { end(goodbye: Uint8Array): void }
}

/** The pool marks this when it is closed during a login. */
export interface Signal {
  aborted: boolean
}

/** With any `target_session_attrs`, the driver asks a server for the attributes that it did not report. */
export type LoginOptions = Omit<ParsedOptions, 'target_session_attrs'> & {
  target_session_attrs: 'any' | null
}

type Open = (options: LoginOptions, signal: Signal) => Promise<Login>

/** The protocol's Terminate message. */
const GOODBYE = Buffer.from('X\0\0\0\x04', 'latin1')

let startup: Promise<{ open: Open }> | undefined

export async function logIn(options: LoginOptions, signal: Signal): Promise<Login> {
  startup ??= import(
    new URL('startup.js', pathToFileURL(createRequire(import.meta.url).resolve('postgres'))).href
  )
  return (await startup).open(options, signal)
}

export function logOut(login: Login): void {
  login.socket.end(GOODBYE)
}
