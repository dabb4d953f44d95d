import { SetupError } from '../../support/errors.ts'
import type { Login } from './driver-login.ts'
import type { Parameters } from './parameters.ts'

const KINDS = ['any', 'read-write', 'read-only', 'primary', 'standby', 'prefer-standby'] as const

/** A kind of server, as `target_session_attrs` names it. */
export type Kind = (typeof KINDS)[number]

/** libpq's default is any server, but a gateway that has the choice needs the one that can write. */
export function readKind(parameters: Parameters, hosts: number): Kind {
  return parameters.oneOf('target_session_attrs', KINDS) ?? (hosts > 1 ? 'primary' : 'any')
}

/** What the server is, if it is not of this kind. */
export function mismatchOf(kind: Kind, { attributes: { standby, readOnly } }: Login): string | undefined {
  if (standby) return kind === 'primary' || kind === 'read-write' ? 'is a standby' : undefined
  if (kind === 'standby') return 'is a primary'
  if (readOnly) return kind === 'read-write' ? 'is read-only' : undefined
  return kind === 'read-only' ? 'can write' : undefined
}

export function wrongKind(mismatch: string, parameters: Parameters): SetupError {
  const asked = parameters.get('target_session_attrs')
  const advice = asked
    ? `${parameters.origin('target_session_attrs')} asks for ${asked}. Change it, or list such a server.`
    : 'Of several hosts the gateway uses the primary. To serve reads alone, add target_session_attrs=any.'
  return new SetupError(`The server ${mismatch}. ${advice}`)
}
