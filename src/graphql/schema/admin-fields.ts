import { type Builder, type FieldSpec, ListOf, outputObject } from './builder.ts'
import { generated, part } from './table-types.ts'

const optional = (type: string | object, description?: string) => part(type, { nullable: true, description })

/** What an administrator can see of locks, and do about them. */
export function adminFields(builder: Builder): { _locks: FieldSpec; _rollback: FieldSpec } {
  const row = outputObject(builder, '_HeldRow', {}, () => ({
    table: part('String'),
    key: part('JSON'),
    level: part('String'),
    rowLocked: part('Boolean', {
      description: 'It has a row lock in PostgreSQL, as a written row does at any level.',
    }),
    written: part('Boolean'),
  }))
  const wait = outputObject(builder, '_Wait', {}, () => ({
    table: optional('String'),
    key: optional('JSON'),
    ms: part('Int'),
    inGateway: part('Boolean', { description: "It waits in the gateway's queue, without a connection." }),
    blockedBy: part(new ListOf('ID')),
  }))
  const transaction = outputObject(builder, '_Transaction', {}, () => ({
    id: part('ID', {
      description: 'For an open transaction, the start of its id: enough to tell it, and not to join it.',
    }),
    open: part('Boolean', { description: 'It spans requests.' }),
    external: part('Boolean', {
      description: "A session that is not this gateway's, and that waits or is waited for.",
    }),
    label: optional('String', 'The name of its operation, or of an external application.'),
    role: optional('String'),
    pid: optional('Int'),
    ageMs: part('Int'),
    rowCount: part('Int'),
    rows: part(new ListOf(row), { description: 'The first 100 of the rows that it holds.' }),
    waiting: optional(wait),
  }))
  return {
    _locks: generated({ kind: 'admin' }, new ListOf(transaction), {
      description: 'Who holds and who waits, oldest first. With auth on, it needs adminRole.',
    }),
    _rollback: generated({ kind: 'admin' }, 'Boolean', {
      description:
        "Rolls back one of this gateway's transactions, by its id in _locks. With auth on, it needs adminRole.",
      args: { id: { type: 'ID', required: true } },
    }),
  }
}
