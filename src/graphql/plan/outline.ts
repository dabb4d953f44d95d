import { getArgumentValues, getNamedType, isLeafType } from 'graphql'
import { hasKey } from '../../catalog/model.ts'
import type { Levels } from '../../locking/levels.ts'
import { badInput, transactionRequired, unsupportedLock } from '../../support/errors.ts'
import { type Binder, type Variables, variablesIn } from '../arguments/binder.ts'
import { type Lock, parseLock, parseTransaction, type TransactionArguments } from '../arguments/lock.ts'
import { hasCustomResolver } from '../schema/roles.ts'
import type { PlanCache, Plans } from './cache.ts'
import type { Operation } from './operation.ts'
import { type Completer, completerOf } from './reply.ts'
import type { Segment, SegmentPlan } from './segment.ts'
import { descendants, directivesNamed, type Selected } from './selected.ts'

/** The part of an operation's plan that holds in any transaction: its directives, and its root fields in segments. */
export interface Outline {
  /** The root fields in order, cut wherever one needs the result of those before it. */
  segments: OutlinedSegment[]
  byKey: Map<string, Selected>
  lock: Lock | undefined
  transaction: TransactionArguments | undefined
  begin: Selected | undefined
  idleTimeout: number | undefined
  commit: boolean
  rollback: boolean
  /** Segments of an outline from before an export, with the fields as this one has them. */
  continued: WeakMap<Segment, OutlinedSegment>
  parts: number
}

export interface OutlinedSegment extends Segment {
  /** Some field is not generated, so only GraphQL's executor can complete it. */
  custom: boolean
  admin: boolean
  completers: Completer[]
  plans: Plans<SegmentPlan>
}

export function outlineFor(
  cache: PlanCache<Outline>,
  operation: Operation,
  variables: Variables,
  levels: Levels,
): Outline {
  return cache.find(operation, cache.outlinesOf(operation), { variables }, [], (binder) =>
    outlineOf(binder, operation, levels),
  )
}

function outlineOf(binder: Binder, operation: Operation, levels: Levels): Outline {
  const { schema, node, exported, isMutation } = operation
  const fields = operation.rootFields(binder.pin(operation.conditions))
  const [[lock], [transaction]] = [directivesNamed([node], 'lock'), directivesNamed([node], 'transaction')]
  if (lock && !lock.arguments?.length && levels.locksAnything)
    throw unsupportedLock(
      '@lock on an operation changes nothing without arguments. Give it mode, onWrite or timeout.',
    )
  checkFields(operation, fields, levels)
  const control = controlOf(fields)
  const options = transaction && parseTransaction(schema, transaction, binder.pin(variablesIn(transaction)))
  if (control.begin && options?.retries) throw badInput('An open transaction is never retried. Drop retries.')
  const { field, nodes: [begin] = [] } = control.begin ?? {}
  const idleTimeout =
    field && begin && getArgumentValues(field, begin, binder.pin(variablesIn(begin))).idleTimeout

  const [first = [], ...later] = segmentsOf(fields, isMutation)
  const ahead = {
    isWhole: later.length === 0,
    fields: later.flat().filter(({ uses }) => ![...uses].some((name) => exported.has(name))),
    // A custom resolver may ask for a refresh too.
    refreshes: fields.some(
      ({ nodes, custom }) => custom || nodes[0]?.arguments?.some(({ name }) => name.value === 'refresh'),
    ),
  }
  return {
    ...control,
    segments: first.length > 0 ? [segmentOf(first, ahead), ...later.map((each) => segmentOf(each))] : [],
    byKey: new Map(fields.map((each) => [each.key, each])),
    lock: lock && parseLock(schema, levels, lock, binder.pin(variablesIn(lock))),
    transaction: options,
    idleTimeout: typeof idleTimeout === 'number' ? idleTimeout : undefined,
    continued: new WeakMap(),
    parts: Math.ceil([...descendants(fields)].length / 2),
  }
}

function segmentOf(fields: Selected[], ahead?: Segment['ahead']): OutlinedSegment {
  const custom = fields.some((field) => field.custom)
  const admin = fields.some(({ role }) => role?.kind === 'admin')
  return {
    fields,
    ahead,
    custom,
    admin,
    completers: custom ? [] : fields.map((field) => completerOf(field)),
    plans: {},
  }
}

export function segmentIn(outline: Outline, earlier: Segment): OutlinedSegment {
  const segment =
    outline.continued.get(earlier) ??
    segmentOf(earlier.fields.flatMap(({ key }) => outline.byKey.get(key) ?? []))
  outline.continued.set(earlier, segment)
  return segment
}

/** Refuses directives that are out of place. */
function checkFields(operation: Operation, fields: Selected[], levels: Levels): void {
  const declared = new Set(operation.node.variableDefinitions?.map(({ variable }) => variable.name.value))
  for (const name of operation.exported) {
    if (!declared.has(name))
      throw badInput(
        `@export(as: "${name}") names no variable. Declare $${name}, with a placeholder default.`,
      )
    if (operation.node.directives?.flatMap(variablesIn).includes(name)) {
      throw badInput(`$${name} is exported by a field, so the operation's own directives cannot use it.`)
    }
  }
  for (const field of descendants(fields)) {
    if (field.locks.length > 0 && !operation.isMutation) throw transactionRequired('@lock')
    if (field.locks.length > 0 && levels.locksAnything) checkLockTarget(field)
    if (field.exports.length > 0 && field.field && !isLeafType(getNamedType(field.field.type))) {
      throw badInput(`@export takes a scalar, and ${field.key} is an object. Move it to one of its fields.`)
    }
  }
}

function checkLockTarget({ key, role, field }: Selected): void {
  const table = role?.kind === 'relation' ? role.relation.target : role && 'table' in role && role.table
  const loadsRows =
    role &&
    !['column', 'version', 'lockMode', 'part', 'begin', 'commit', 'rollback', 'admin'].includes(role.kind)
  if (!loadsRows && !(field && hasCustomResolver(field))) {
    throw unsupportedLock(`@lock on ${key} has no rows to lock. Put it on the field that loads them.`)
  }
  if (table && !hasKey(table)) {
    throw unsupportedLock(
      `${table.label} is a view or has no key, so its rows cannot be locked. Lock the rows that it comes from.`,
    )
  }
}

function controlOf(all: Selected[]): Pick<Outline, 'begin' | 'commit' | 'rollback'> {
  const fields = all.filter(({ field }) => field)
  const find = (kind: string, place: number, rule: string) => {
    const found = fields.filter(({ role }) => role?.kind === kind)
    if (found.some((field) => field !== fields.at(place)))
      throw badInput(`${kind}Transaction must be ${rule}, and appear once.`)
    if (
      found.some(
        (field) =>
          field.uses.size > 0 && all.some((other) => exportsOf(other).some((name) => field.uses.has(name))),
      )
    ) {
      throw badInput(
        `${kind}Transaction cannot depend on an exported variable. Send it in a request of its own.`,
      )
    }
    return found[0]
  }
  return {
    begin: find('begin', 0, "a mutation's first field"),
    commit: find('commit', -1, "a mutation's last field") !== undefined,
    rollback: find('rollback', -1, "a mutation's only field") !== undefined,
  }
}

function exportsOf(field: Selected): string[] {
  return [...descendants([field])].flatMap((each) => each.exports)
}

/** In a mutation, user code runs in order with the statements, so a field that has some ends its segment. */
function segmentsOf(fields: Selected[], inOrder: boolean): Selected[][] {
  const segments: Selected[][] = []
  let exported: string[] = []
  for (const field of fields) {
    const current = segments.at(-1)
    const followsCode = inOrder && (current?.at(-1)?.custom || (field.custom && !field.role))
    if (current && !followsCode && !exported.some((name) => field.uses.has(name))) current.push(field)
    else {
      segments.push([field])
      exported = []
    }
    exported.push(...exportsOf(field))
  }
  return segments
}
