import { LockgateError } from '../../support/errors.ts'
import { viewLocks } from '../../transaction/lock-view.ts'
import type { Selected } from '../plan/selected.ts'
import type { Prepared } from './root-fields.ts'
import type { Run } from './run.ts'

/** `_locks` and `_rollback`. They use no connection of the pool, so they work when it is all stuck. */
export function prepareAdmin(run: Run, field: Selected): Prepared {
  if (!run.options.request.caller.admin) {
    throw new LockgateError(
      'FORBIDDEN',
      `${field.field?.name} needs a token with the role in auth.adminRole.`,
    )
  }
  return {
    claims: [],
    async queue() {
      const value = run.operation.isMutation
        ? await rollBack(run, String(run.argumentsOf(field).id))
        : await viewLocks(run.tx.engine)
      return () => value
    },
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
