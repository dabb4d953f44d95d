import { type FieldNode, getNamedType, isLeafType } from 'graphql'
import { hasKey } from '../../catalog/model.ts'
import type { Levels } from '../../locking/levels.ts'
import { badInput, LockgateError, transactionRequired, unsupportedLock } from '../../support/errors.ts'
import { itemVariablesOf } from '../arguments/items.ts'
import { hasCustomResolver, type Role, tableOf } from '../schema/roles.ts'
import type { Operation } from './operation.ts'
import { descendants, type Selected, usesInDirectives } from './selected.ts'

/** An error that knows which field it is about. */
export class Misplaced extends LockgateError {
  readonly node: FieldNode | undefined

  constructor({ code, message, details }: LockgateError, node: FieldNode | undefined) {
    super(code, message, details)
    this.node = node
  }
}

function checkField(field: Selected, check: () => void): void {
  try {
    check()
  } catch (error) {
    throw error instanceof LockgateError ? new Misplaced(error, field.nodes[0]) : error
  }
}

/** Refuses directives and fields that are out of place. */
export function checkPlacement(operation: Operation, fields: Selected[], levels: Levels): void {
  checkFilledVariables(operation)
  for (const field of descendants(fields)) {
    checkField(field, () => {
      if (field.locks.length > 0 && !operation.isMutation) throw transactionRequired('@lock')
      if (field.locks.length > 0 && levels.locksAnything) checkLockTarget(field)
      if (field.exports.length > 0 && field.field && !isLeafType(getNamedType(field.field.type)))
        throw badInput(`@export takes a scalar, and ${field.key} is an object. Move it to one of its fields.`)
      if (field.role?.kind === 'each') checkLoop(operation, field)
    })
  }
  for (const field of fields) checkField(field, () => checkCheckTargets(field, true))
}

function checkFilledVariables({ schema, node, variables, exported, ofItems, claims }: Operation): void {
  const ofOperation = usesInDirectives(schema, node).map(({ name }) => name)
  for (const name of [...exported, ...ofItems]) {
    const filler = exported.has(name) ? `@export(as: "${name}")` : `The "${name}" of each`
    if (!variables.typeOf(name))
      throw badInput(`${filler} names no variable. Declare $${name}, with a placeholder default.`)
    if (exported.has(name) && ofItems.has(name))
      throw badInput(`$${name} is filled both by an export and by each. Declare a variable for each of them.`)
    if (claims.some(([variable]) => variable === name))
      throw badInput(`$${name} has @claim, so nothing else may fill it. Declare another variable.`)
    if (ofOperation.includes(name))
      throw badInput(
        `$${name} is ${exported.has(name) ? 'exported by a field' : 'filled by each'}, so the operation's own directives cannot use it.`,
      )
  }
}

const LOADERS: Role['kind'][] = [
  ...(['find', 'list', 'lock', 'lockAll', 'relation', 'function'] as const),
  ...(['create', 'createMany', 'upsert', 'update', 'updateMany', 'delete', 'deleteMany'] as const),
]

function checkLockTarget({ key, role, field }: Selected): void {
  const table = tableOf(role)
  const loadsRows = role && LOADERS.includes(role.kind) && !table?.virtual
  if (!loadsRows && !(field && hasCustomResolver(field)))
    throw unsupportedLock(`@lock on ${key} has no rows to lock. Put it on the field that loads them.`)
  if (table && !hasKey(table)) {
    throw unsupportedLock(
      `${table.label} is a view or has no key, so its rows cannot be locked. Lock the rows that it comes from.`,
    )
  }
}

const CHECKED: Role['kind'][] = [...LOADERS, 'column', 'computed', 'expression', 'statistic']
const CHECKED_PARTS = ['nodes', 'edges', 'node', 'totalCount']

/** PostgreSQL tests a check, so it has to be about something that a statement returns. */
function checkCheckTargets(
  { key, role, field, checks, children }: Selected,
  isPlanned: boolean,
  above?: Role,
): void {
  const isTarget =
    role?.kind === 'part'
      ? above?.kind === 'lockAll' || CHECKED_PARTS.includes(field?.name ?? '')
      : role && role.kind !== 'lockAll' && CHECKED.includes(role.kind)
  if (checks.length > 0 && !(isTarget && isPlanned)) {
    const what =
      isTarget || (field && !role) ? 'comes from a resolver' : 'is neither a row nor a value of one'
    throw badInput(
      `@check cannot test ${key}, which ${what}. Put it on a generated field's rows, columns or counts.`,
    )
  }
  for (const child of children) checkCheckTargets(child, isPlanned && role !== undefined, role)
}

function checkLoop({ conditions }: Operation, { key, children, nodes: [node] }: Selected): void {
  const names = node ? itemVariablesOf(node) : []
  if (new Set(names).size < names.length)
    throw badInput(`${key} fills one variable twice. Give each its own name.`)
  const decisive = names.find((name) => conditions.includes(name))
  if (decisive)
    throw badInput(
      `$${decisive} changes with each item, so it cannot decide @skip or @include. Use a filter.`,
    )
  const stranger = children.find(
    ({ custom, role }) =>
      custom || ['each', 'begin', 'commit', 'rollback', 'admin'].includes(role?.kind ?? ''),
  )
  if (stranger)
    throw badInput(
      `${stranger.key} cannot be inside each, which takes only generated reads, writes and functions. Move it out.`,
    )
}
