import { type DocumentNode, type ExecutionResult, GraphQLError, Kind } from 'graphql'
import { badInput, LockgateError, MisuseError, unsupportedLock } from '../../support/errors.ts'
import { requireCallsFinished } from '../../transaction/api/calls.ts'
import { handleOf } from '../../transaction/api/handle.ts'
import { type Claim, claimRows } from '../../transaction/claim.ts'
import { settleDues } from '../../transaction/dues.ts'
import type { Selected } from '../plan/selected.ts'
import type { Tree } from '../plan/tree.ts'
import { prepareAdmin } from './admin.ts'
import { completeRoot } from './complete.ts'
import type { Later } from './fetch.ts'
import { type Prepared, prepare } from './root-fields.ts'
import { RUN, type Run } from './run.ts'

/** Fields failed while the reply was being made. `data` is what GraphQL could still complete. */
export class FieldErrors extends Error {
  readonly errors: readonly GraphQLError[]
  readonly data: ExecutionResult['data']

  constructor(errors: readonly GraphQLError[], data: ExecutionResult['data']) {
    super(errors[0]?.message)
    this.errors = errors
    this.data = data
  }
}

/**
 * Runs an operation's root fields. All the statements of a segment are queued and then sent as one batch,
 * behind the locks on the rows that the fields name by key. If `mayCommit`, the commit goes with the last.
 */
export async function runSegments(run: Run, tree: Tree, mayCommit: boolean): Promise<void> {
  const { tx, operation, variables } = run
  for (const [index, planned] of tree.segments.entries()) {
    // An export may have decided a `@skip` or an `@include`.
    const current = index > 0 && operation.exported.size > 0 ? operation.tree(variables.values) : tree
    const fields = current === tree ? planned : planned.flatMap(({ key }) => current.byKey.get(key) ?? [])
    const prepared = fields.map((field) => prepareField(run, field))
    const claims = prepared.flatMap((each) => each?.claims ?? [])
    if (index === 0) await lockFirst(run, tree, claims)
    else if (claims.length > 0) await claimRows(tx, claims)

    const laters: (Later<unknown> | undefined)[] = []
    for (const [place, field] of fields.entries()) {
      laters.push(await prepared[place]?.queue().catch((error: unknown) => blame(run, field, error)))
    }
    const custom = fields.some((field) => field.custom)
    const last = index === tree.segments.length - 1
    run.skipped ||= custom
    if (last) checkSkipLockedWasUsed(run)
    if (last && mayCommit && !custom && !run.budget.needsCounting) await tx.commit()
    else await tx.send()

    for (const [place, field] of fields.entries()) run.values.set(field.key, laters[place]?.())
    if (custom || !completeDirectly(run, fields)) await execute(run, fields)
    if (!last && operation.exported.size > 0) variables.export(fields, run.data)
  }
}

function blame(run: Run, field: Selected, error: unknown): never {
  // GraphQL reports an argument that its variable leaves null in this way.
  throw run.tx.fail(error instanceof GraphQLError ? badInput(error.message) : error, field)
}

function prepareField(run: Run, field: Selected): Prepared | undefined {
  try {
    const obstacle = run.variables.obstacle(field)
    if (obstacle) throw obstacle
    return field.role?.kind === 'admin' ? prepareAdmin(run, field) : prepare(run, field)
  } catch (error) {
    return blame(run, field, error)
  }
}

/** Locks every row that the request is known to need, and those that the commit will check, in one order. */
async function lockFirst(run: Run, tree: Tree, claims: Claim[]): Promise<void> {
  const { tx } = run
  for (const field of tree.segments.length > 1 ? tree.segments.slice(1).flat() : []) {
    if (!run.variables.obstacle(field)) claims.push(...(prepareField(run, field)?.claims ?? []))
  }
  if (run.options.commits && tx.memory.size > 0) {
    // A refresh, which a custom resolver may ask for too, changes the version to check. Then the check waits.
    const refreshes = [...tree.byKey.values()].some(
      ({ nodes, custom }) => custom || nodes[0]?.arguments?.some(({ name }) => name.value === 'refresh'),
    )
    await settleDues(tx, claims, !refreshes)
  } else if (claims.length > 0) await claimRows(tx, claims)
}

function checkSkipLockedWasUsed({ options, skipped, tx }: Run): void {
  if (!options.lock?.skipLocked || skipped || !tx.engine.levels.locksAnything) return
  throw unsupportedLock(
    'skipLocked on this operation has no effect: it has no bulk write, and no list that takes row locks.',
  )
}

function completeDirectly(run: Run, fields: Selected[]): boolean {
  try {
    for (const field of fields) run.data[field.key] = completeRoot(run, field)
    return true
  } catch (error) {
    if (error instanceof LockgateError) throw error
    return false
  }
}

const documents = new WeakMap<Selected[], DocumentNode>()

/** The operation cut down to some of its root fields, so that later ones cannot run after a failure. */
function documentFor({ operation }: Run, fields: Selected[]): DocumentNode {
  const { node, fragments } = operation
  const selectionSet = {
    kind: Kind.SELECTION_SET,
    selections: fields.flatMap((field) => field.nodes),
  } as const
  const document = documents.get(fields) ?? {
    kind: Kind.DOCUMENT,
    definitions: [{ ...node, selectionSet }, ...fragments.values()],
  }
  documents.set(fields, document)
  return document
}

async function execute(run: Run, fields: Selected[]): Promise<void> {
  const { tx, options, variables } = run
  const context = {
    [RUN]: run,
    tx: handleOf(tx, { skipLocked: options.lock?.skipLocked, isLive: () => run.live }),
  }
  const executing = options.request.execute(
    { document: documentFor(run, fields), variableValues: variables.raw },
    context,
  )
  const result = (await tx.unlessInterrupted(executing)) as ExecutionResult
  if (Symbol.asyncIterator in result)
    throw new MisuseError('A reply is sent whole, after its transaction. @defer and @stream cannot apply.')
  Object.assign(run.data, result.data)
  if (result.errors?.length) throw new FieldErrors(result.errors, result.data && run.data)
  requireCallsFinished(tx)
}
