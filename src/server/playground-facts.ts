import { type GraphQLField, type GraphQLSchema, getNamedType, isNonNullType, isObjectType } from 'graphql'
import type { Column, Table } from '../catalog/model.ts'
import type { Registry } from '../graphql/named/registry.ts'
import { sampleOf } from '../graphql/named/samples.ts'
import { describeAccess } from '../graphql/plan/access.ts'
import { mayRun } from '../graphql/run/admission.ts'
import { roleOf } from '../graphql/schema/roles.ts'
import type { Facts, TableFacts } from '../playground/facts.ts'
import type { Caller } from '../transaction/lifecycle/open.ts'
import type { Engine } from '../transaction/run/transaction.ts'

const NUMBERS = ['int', 'bigint', 'decimal', 'float']

/** Each relation once, under the first of its names that is not deprecated. */
function relationFacts(fields: GraphQLField<unknown, unknown>[]): TableFacts['relations'] {
  const named = fields.flatMap((field) => {
    const role = roleOf(field)
    return role?.kind === 'relation' && !field.deprecationReason
      ? { ...role.relation, field: field.name }
      : []
  })
  // The fields of one end of a foreign key share its list of columns.
  return named
    .filter((each) => each === named.find(({ from, many }) => from === each.from && many === each.many))
    .map(({ field, many, target }) => ({ field, many, target: target.label }))
}

function tableFacts(table: Table, fields: TableFacts['fields'], type: unknown): TableFacts {
  const own = isObjectType(type) ? Object.values(type.getFields()) : []
  const among = (groups: Column[][], column: Column) => groups.some((group) => group.includes(column))
  const keys = table.uniqueKeys.map(({ columns }) => columns)
  const links = table.relations.map(({ from }) => from)
  const key = table.uniqueKeys.find(({ columns }) => columns.every((each) => !each.hidden && each.notNull))
  return {
    label: table.label,
    fields,
    key:
      key && fields.find ? { field: key.field, columns: key.columns.map(({ field }) => field) } : undefined,
    columns: own.flatMap((field) => {
      const role = roleOf(field)
      if (role?.kind !== 'column') return []
      const { column } = role
      const simple = column.type.dimensions === 0 && column.type.ordered && column.type.kind !== 'json'
      return {
        field: field.name,
        type: String(field.type).replace(/!$/, ''),
        simple,
        numeric: simple && NUMBERS.includes(column.type.kind),
        changeable: column.writable && !among([...keys, ...links], column),
        required: column.writable && column.required,
      }
    }),
    relations: relationFacts(own),
  }
}

/** What the playground has to know and introspection does not tell. It holds no row and no secret. */
export function describeGateway(
  { manager, levels, settings }: Engine,
  schema: GraphQLSchema,
): Omit<Facts, 'operations'> {
  const mutations = Object.values(schema.getMutationType()?.getFields() ?? {})
  const byTable = new Map<Table, TableFacts['fields']>()
  for (const field of mutations) {
    const role = roleOf(field)
    if (role && 'table' in role && !role.table.virtual)
      byTable.set(role.table, { ...byTable.get(role.table), [role.kind]: field.name })
  }
  const rowType = ({ list = '' }: TableFacts['fields']) => {
    const connection = getNamedType(schema.getMutationType()?.getFields()[list]?.type)
    return isObjectType(connection) ? getNamedType(connection.getFields().nodes?.type) : undefined
  }
  return {
    manager: manager.name,
    locksElsewhere: manager.acquire !== undefined,
    levels: Object.entries(levels.byName).map(([name, level]) => ({ name, ...levels.policy(level) })),
    readLockLevel: levels.nameOf(settings.readLockLevel),
    customMutations: mutations.filter((field) => !roleOf(field)).map(({ name }) => name),
    tables: [...byTable].map(([table, fields]) => tableFacts(table, fields, rowType(fields))),
  }
}

/** The named operations that a caller may run, each with values for the variables that it has to be sent. */
export function describeOperations({ all }: Registry, caller: Caller): Facts['operations'] {
  return all
    .filter((operation) => mayRun(operation, caller))
    .map(({ named, node, variables, claims }) => {
      const needed = (node.variableDefinitions ?? []).flatMap(({ variable: { name }, defaultValue }) => {
        const type = variables.typeOf(name.value)
        const isSent = !defaultValue && !claims.some(([variable]) => variable === name.value)
        return isSent && isNonNullType(type) ? [[name.value, sampleOf(type)]] : []
      })
      return {
        name: named?.name ?? '',
        text: named?.text ?? '',
        access: describeAccess(named?.access),
        variables: Object.fromEntries(needed),
      }
    })
}
