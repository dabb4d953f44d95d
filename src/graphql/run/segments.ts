import { type DocumentNode, type ExecutionResult, GraphQLError, Kind } from 'graphql'
import { badInput, LockgateError, MisuseError, unsupportedLock } from '../../support/errors.ts'
import { requireCallsFinished } from '../../transaction/api/calls.ts'
import { handleOf } from '../../transaction/api/handle.ts'
import { Frame } from '../../transaction/send/job.ts'
import { type OutlinedSegment, segmentIn } from '../plan/outline.ts'
import type { Output } from '../plan/outputs.ts'
import type { Item } from '../plan/reply.ts'
import type { SegmentPlan } from '../plan/segment.ts'
import type { Selected } from '../plan/selected.ts'
import { administer } from './admin.ts'
import { bindSegment } from './bind.ts'
import { RUN, type Run } from './run.ts'
import { pagesOf, resultsOf, rowsOf } from './values.ts'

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

/** Runs an operation's root fields, with one batch for each segment. If `mayCommit`, the commit goes with the last. */
export async function runSegments(run: Run, mayCommit: boolean): Promise<void> {
  const { tx, operation, outline } = run
  let skipsLocked = false
  for (const planned of outline.segments) {
    const segment = run.outline === outline ? planned : segmentIn(operation, run.outline, planned)
    const { fields, custom } = segment
    const frame = new Frame()
    let plan: SegmentPlan
    try {
      plan = bindSegment(run, segment, frame)
      if (segment.admin) await administer(run, fields, plan.outputs, frame)
      await tx.run(plan.steps, frame)
    } catch (error) {
      // GraphQL reports an argument that its variable leaves null in this way.
      throw tx.fail(error instanceof GraphQLError ? badInput(error.message) : error, frame.origin)
    }
    const last = planned === outline.segments.at(-1)
    skipsLocked ||= plan.skipsLocked || custom || segment.bodies.size > 0
    if (last && outline.lock?.skipLocked && !skipsLocked && tx.engine.levels.locksAnything)
      throw unsupportedLock(
        'skipLocked on this operation has no effect: it has no bulk write, and no list that takes row locks.',
      )
    await (last && mayCommit && !custom && !run.budget.needsCounting ? tx.commit() : tx.send())

    for (const [index, field] of fields.entries())
      run.values.set(field.key, fieldValue(run, frame, field, plan.outputs[index]))
    if (custom || !complete(run, segment)) await execute(run, fields)
    if (!last && operation.exported.size > 0) run.export(fields)
  }
}

function fieldValue(run: Run, frame: Frame, field: Selected, output: Output | undefined): unknown {
  switch (output?.kind) {
    case 'row':
      return rowsOf(frame, output.rows)[0] ?? null
    case 'rows': {
      const rows = rowsOf(frame, output)
      run.countValues(field, rows.length)
      return rows
    }
    case 'page': {
      const page = pagesOf(frame, output)('')
      run.countValues(field, page.nodes.length)
      return page
    }
    case 'called': {
      const result = resultsOf(frame, output)('')
      if (Array.isArray(result)) run.countValues(field, result.length)
      return result
    }
    case 'each':
      return frame.loops?.get(output.loop)?.map(({ frame: own, body }): Item => {
        const { outputs } = body as SegmentPlan
        return new Map(
          field.children.map((child, index) => [child.key, fieldValue(run, own, child, outputs[index])]),
        )
      })
    case 'lockAll': {
      const value: Record<string, unknown> = Object.fromEntries(
        field.children.map((child) => [child.field?.name, []]),
      )
      for (const { name, keys, rows } of output.tables) {
        rowsOf(frame, rows)
        value[name] = frame.rowsByKey(rows.statements, keys(frame.values)).filter(Boolean)
      }
      return value
    }
    case 'begin':
      return run.options.describeOpened?.()
    case 'commit':
    case 'rollback':
      return true
    default:
      return run.values.get(field.key)
  }
}

/** False if a value does not fit its field. */
function complete(run: Run, { fields, completers }: OutlinedSegment): boolean {
  try {
    for (const [index, { key }] of fields.entries())
      run.data[key] = completers[index]?.(run.values.get(key), run)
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
  const { tx, options, variables, outline } = run
  const context = {
    [RUN]: run,
    tx: handleOf(tx, { skipLocked: outline.lock?.skipLocked, isLive: () => run.live }),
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
