import { type Builder, choosing, type FieldSpec, inputObject, ListOf, outputObject } from './builder.ts'
import type { TableOperation } from './roles.ts'
import { generated, listArguments, part, type TableTypes } from './table-types.ts'
import { whyNoUpsert } from './upsert.ts'

type Fields = Record<string, FieldSpec | undefined>

const expectVersion = { type: 'RowVersion', description: 'Commit only if the row is still at this version.' }
const timeout = { type: 'Int', description: "In ms. By default the plan's." }
const refresh = { type: 'Boolean', description: 'Accept the current version as the one to check.' }
const modeOf = (lockMode: object) => ({
  type: lockMode,
  description: "By default the plan's write level, or WRITE if that is NONE.",
})

/** The statement behind each write, by which a table's refusals go. */
const STATEMENTS = {
  create: 'insert',
  createMany: 'insert',
  upsert: 'upsert',
  update: 'update',
  updateMany: 'update',
  delete: 'delete',
  deleteMany: 'delete',
  lock: 'lock',
} as const

export function readFields(types: TableTypes, inMutation: boolean): Fields {
  const { table, names, object, connection, key } = types
  return {
    [names.list]: generated({ kind: 'list', table }, connection, {
      args: listArguments(types),
      description: table.description,
    }),
    ...(key && {
      [names.find]: generated({ kind: 'find', table }, object, {
        nullable: true,
        args: { by: { type: key, required: true }, expectVersion: inMutation && expectVersion },
      }),
    }),
  }
}

export function writeFields(types: TableTypes, lockMode: object): Fields {
  const { table, names, object, filter, orderBy, key, input, patch, delta } = types
  const fields: Fields = {}
  const add = (
    kind: Exclude<TableOperation, 'find' | 'list'>,
    description: string,
    args: FieldSpec['args'] | false,
    deprecationReason = table.refusals[STATEMENTS[kind]],
  ) => {
    const type = kind.endsWith('Many') ? new ListOf(object) : object
    if (args) fields[names[kind]] = generated({ kind, table }, type, { description, args, deprecationReason })
  }
  const by = key && { type: key, required: true }
  const guards = {
    require: { type: filter, description: 'Fail unless the row meets this, once it is locked.' },
    expectVersion,
  }
  const expressions = types.expressions()
  const compute = expressions && { type: expressions }
  const changes = {
    set: patch && { type: patch },
    increment: delta && { type: delta },
    decrement: delta && { type: delta },
    compute,
  }
  const matching = {
    where: { type: filter, required: true },
    orderBy: orderBy && { type: new ListOf(orderBy) },
    first: { type: 'Int' },
  }
  const expectCount = { type: 'Int', description: 'Fail unless exactly this many rows are written.' }
  const writable = !table.readOnly
  const noUpsert = whyNoUpsert(table)

  add('create', 'Inserts a row.', input && { input: { type: input }, compute })
  add(
    'createMany',
    'Inserts rows, and returns them in the order given.',
    input && { input: { type: new ListOf(input), required: true }, compute },
  )
  add(
    'upsert',
    'Updates the row with this key, or inserts it.',
    by &&
      input && {
        by,
        create: { type: input, required: true },
        set: changes.set,
        increment: changes.increment,
        compute,
      },
    noUpsert && `It can never run: ${noUpsert}.`,
  )
  add('update', 'Locks a row and updates it.', by && patch && { by, ...changes, ...guards })
  add(
    'updateMany',
    'Locks the rows that match and updates them.',
    patch && { ...matching, ...changes, expectCount },
  )
  add('delete', 'Locks a row and deletes it.', writable && by && { by, ...guards })
  add('deleteMany', 'Locks the rows that match and deletes them.', writable && { ...matching, expectCount })
  add(
    'lock',
    'Locks a row, and returns its current state.',
    by && { by, mode: modeOf(lockMode), timeout, ...guards, refresh },
  )
  return fields
}

export function lockAllField(builder: Builder, all: TableTypes[], lockMode: object): FieldSpec | undefined {
  const keyed = all.flatMap(({ table, names, object, key }) =>
    key ? [{ table, name: names.list, object, key }] : [],
  )
  if (keyed.length === 0) return undefined
  const rows = inputObject(builder, 'RowKeys', choosing('rows'), () =>
    Object.fromEntries(keyed.map(({ name, key }) => [name, { type: new ListOf(key) }])),
  )
  const locked = outputObject(
    builder,
    'LockedRows',
    { description: 'The rows that were locked, in the order asked.' },
    () => Object.fromEntries(keyed.map(({ name, object }) => [name, part(new ListOf(object))])),
  )
  return generated(
    { kind: 'lockAll', tables: new Map(keyed.map(({ name, table }) => [name, table])) },
    locked,
    {
      description:
        'Locks rows of any tables in the global order, so that it cannot deadlock with another lockAll.',
      args: { rows: { type: rows, required: true }, mode: modeOf(lockMode), timeout, refresh },
    },
  )
}

export const EACH = generated({ kind: 'each' }, new ListOf('Mutation'), {
  description: 'Runs the fields below it once for each item of a list, in order.',
  args: {
    of: {
      type: 'JSON',
      required: true,
      description:
        'A list for each variable, as in {product: $products, quantity: $quantities}; or, with as, a list of objects.',
    },
    as: {
      type: new ListOf('String'),
      description: 'The members that each object has, which are the names of variables.',
    },
    position: {
      type: 'String',
      description: "The name of a variable for the item's place in the list, from 1.",
    },
  },
})

export function transactionFields(builder: Builder): Fields {
  const open = outputObject(
    builder,
    'OpenTransaction',
    { description: 'A transaction that spans requests.' },
    () => ({
      id: part('ID', { description: 'Send it in the header Lockgate-Transaction.' }),
      expiresAt: part('DateTime', { description: 'When it is rolled back unless another request joins it.' }),
    }),
  )
  return {
    beginTransaction: generated({ kind: 'begin' }, open, {
      description: "As a mutation's first field, leaves its transaction open.",
      args: { idleTimeout: { type: 'Int', description: 'How long it may idle between requests, in ms.' } },
    }),
    commitTransaction: generated({ kind: 'commit' }, 'Boolean', {
      description: "As a mutation's last field, commits the open transaction.",
    }),
    rollbackTransaction: generated({ kind: 'rollback' }, 'Boolean', {
      description: "As a mutation's only field, rolls the open transaction back.",
    }),
  }
}
