import {
  buildClientSchema,
  DangerousChangeType,
  findBreakingChanges,
  findDangerousChanges,
  getIntrospectionQuery,
  isInputObjectType,
} from 'graphql'

/** The schema that a client sees, deprecated parts included. */
export async function introspect(gateway) {
  const all = { inputValueDeprecation: true, directiveIsRepeatable: true, oneOf: true }
  return buildClientSchema(await gateway.data(getIntrospectionQuery(all)))
}

/** What would break a client of the older schema: graphql's own list, changed defaults, and a new `@oneOf`. */
export function breakingChanges(older, newer): string[] {
  const defaults = findDangerousChanges(older, newer).filter(
    ({ type }) => type === DangerousChangeType.ARG_DEFAULT_VALUE_CHANGE,
  )
  const narrowed = Object.values(older.getTypeMap())
    .filter((type) => isInputObjectType(type) && !type.isOneOf && newer.getType(type.name)?.isOneOf)
    .map(({ name }) => ({ description: `${name} became @oneOf.` }))
  return [...findBreakingChanges(older, newer), ...defaults, ...narrowed].map(
    ({ description }) => description,
  )
}
