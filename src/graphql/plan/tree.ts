import { getNamedType, isLeafType } from 'graphql'
import { hasKey } from '../../catalog/model.ts'
import type { Levels } from '../../locking/levels.ts'
import { badInput, transactionRequired, unsupportedLock } from '../../support/errors.ts'
import { hasCustomResolver } from '../schema/roles.ts'
import type { Operation } from './operation.ts'
import { descendants, type Selected, variablesIn } from './selected.ts'

/** An operation's root fields, checked for directives and fields that are out of place. */
export interface Tree {
  /** The root fields in order, cut wherever one needs the result of those before it. */
  segments: Selected[][]
  byKey: Map<string, Selected>
  begin: Selected | undefined
  commit: boolean
  rollback: boolean
}

export function treeOf(operation: Operation, fields: Selected[], levels: Levels): Tree {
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
  if (operation.lock && !operation.lock.arguments?.length && levels.locksAnything) {
    throw unsupportedLock(
      '@lock on an operation changes nothing without arguments. Give it mode, onWrite or timeout.',
    )
  }
  for (const field of descendants(fields)) {
    if (field.locks.length > 0 && !operation.isMutation) throw transactionRequired('@lock')
    if (field.locks.length > 0 && levels.locksAnything) checkLockTarget(field)
    if (field.exports.length > 0 && field.field && !isLeafType(getNamedType(field.field.type))) {
      throw badInput(`@export takes a scalar, and ${field.key} is an object. Move it to one of its fields.`)
    }
  }
  return {
    segments: segmentsOf(fields, operation.isMutation),
    byKey: new Map(fields.map((field) => [field.key, field])),
    ...controlOf(fields),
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

function controlOf(all: Selected[]): Pick<Tree, 'begin' | 'commit' | 'rollback'> {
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
