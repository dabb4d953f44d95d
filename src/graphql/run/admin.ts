import { LockgateError } from '../../support/errors.ts'
import { viewLocks } from '../../transaction/lifecycle/lock-view.ts'
import type { Frame } from '../../transaction/send/job.ts'
import type { Output } from '../plan/outputs.ts'
import type { Selected } from '../plan/selected.ts'
import type { Run } from './run.ts'

/** `_locks` and `_rollback`. They use no connection of the pool, so they work when it is all stuck. */

export function requireAdmin(run: Run, { field }: Selected): void {
  if (!run.options.request.caller.admin)
    throw new LockgateError('FORBIDDEN', `${field?.name} needs a token with the role in auth.adminRole.`)
}

export async function administer(
  run: Run,
  fields: Selected[],
  outputs: (Output | undefined)[],
  frame: Frame,
): Promise<void> {
  for (const [index, field] of fields.entries()) {
    const output = outputs[index]
    if (output?.kind !== 'admin') continue
    frame.origin = field
    run.values.set(
      field.key,
      await (run.operation.isMutation ? rollBack(run, output.id(frame.values)) : viewLocks(run.tx.engine)),
    )
  }
}

async function rollBack({ tx: { engine } }: Run, id: string): Promise<boolean> {
  const target = [...engine.running].find(({ activity, readOnly }) => !readOnly && activity.id === id)
  if (!target) {
    const message =
      'This gateway has no such transaction now. A session outside it can be ended with pg_terminate_backend.'
    throw new LockgateError('TRANSACTION_NOT_FOUND', message)
  }
  const reason = new LockgateError(
    'TRANSACTION_TIMEOUT',
    'An administrator rolled this transaction back. Begin a new one.',
  )
  if (target.activity.open) await target.activity.open.abort(reason)
  else target.interrupt(reason)
  return true
}
