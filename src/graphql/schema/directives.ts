import {
  DirectiveLocation,
  GraphQLBoolean,
  GraphQLDirective,
  GraphQLEnumType,
  GraphQLInt,
  GraphQLList,
  GraphQLNonNull,
  type GraphQLScalarType,
  GraphQLSchema,
  GraphQLString,
  isEnumType,
} from 'graphql'
import type { Levels } from '../../locking/levels.ts'

export const LOCK_MODE_DESCRIPTION = 'The levels of the lock manager in use, lowest first.'

export function lockModeValues(levels: Levels): Record<string, { value: string; description: string }> {
  return Object.fromEntries(
    Object.entries(levels.byName).map(([name, level]) => {
      const { rowLock, checkVersion, raiseVersion } = levels.policy(level)
      const effects = [
        rowLock && `${rowLock} row lock`,
        checkVersion && 'version checked',
        raiseVersion && 'version raised',
      ]
      const fallback = levels.takesEffect(level) ? 'locked by the manager' : 'no lock'
      return [
        name,
        { value: name, description: `Level ${level}: ${effects.filter(Boolean).join(', ') || fallback}.` },
      ]
    }),
  )
}

/** Those that only a generated schema has. A schema of a user's own may have others of the same names. */
function languageDirectives(expression: GraphQLScalarType): GraphQLDirective[] {
  const extensions = { lockgate: true }
  return [
    new GraphQLDirective({
      name: 'check',
      description:
        'Rolls all back unless this is true: of the variables, or of each row that a field returns.',
      locations: [DirectiveLocation.QUERY, DirectiveLocation.MUTATION, DirectiveLocation.FIELD],
      isRepeatable: true,
      args: {
        that: {
          type: new GraphQLNonNull(expression),
          description: 'On a scalar field, "this" is its value.',
        },
        message: { type: GraphQLString },
      },
      extensions,
    }),
    new GraphQLDirective({
      name: 'redact',
      description: 'Runs a field, with its checks and exports, and leaves it out of the reply.',
      locations: [DirectiveLocation.FIELD],
      extensions,
    }),
    new GraphQLDirective({
      name: 'access',
      description: 'On a named operation: who may run it, and as which database role it runs.',
      locations: [DirectiveLocation.QUERY, DirectiveLocation.MUTATION],
      args: {
        roles: { type: new GraphQLNonNull(new GraphQLList(new GraphQLNonNull(GraphQLString))) },
        as: { type: GraphQLString, description: "If left out, it runs as the caller's own role." },
      },
      extensions,
    }),
    new GraphQLDirective({
      name: 'claim',
      description: "Takes a variable's value from the caller's token. A client cannot send it.",
      locations: [DirectiveLocation.VARIABLE_DEFINITION],
      args: {
        name: { type: new GraphQLNonNull(GraphQLString), description: 'Dots lead into nested claims.' },
      },
      extensions,
    }),
  ]
}

/** Adds `@lock`, `@transaction` and `@export` to a schema, unless it declares them itself. */
export function withDirectives(
  schema: GraphQLSchema,
  levels: Levels,
  expression?: GraphQLScalarType,
): GraphQLSchema {
  const enumType = (config: ConstructorParameters<typeof GraphQLEnumType>[0]) => {
    const declared = schema.getType(config.name)
    return isEnumType(declared) ? declared : new GraphQLEnumType(config)
  }
  const mode = enumType({
    name: 'LockMode',
    description: LOCK_MODE_DESCRIPTION,
    values: lockModeValues(levels),
  })
  const isolation = enumType({
    name: 'Isolation',
    values: { READ_COMMITTED: {}, REPEATABLE_READ: {}, SERIALIZABLE: {} },
  })
  const missing = [
    new GraphQLDirective({
      name: 'lock',
      description: 'Sets the fetch plan of a mutation, or of the rows that one field loads or writes.',
      locations: [DirectiveLocation.MUTATION, DirectiveLocation.FIELD],
      args: {
        mode: {
          type: mode,
          description: 'The read level. If left out: WRITE on a field, inherited on an operation.',
        },
        onWrite: { type: mode, description: 'The write level. Inherited if left out.' },
        timeout: {
          type: GraphQLInt,
          description: 'In ms: -1 waits without limit, 0 does not wait. Inherited if left out.',
        },
        skipLocked: {
          type: GraphQLBoolean,
          description: 'Lists and bulk writes pass over rows that others hold.',
        },
      },
    }),
    new GraphQLDirective({
      name: 'transaction',
      description: "Overrides the gateway's defaults for the transaction that this mutation begins.",
      locations: [DirectiveLocation.MUTATION],
      args: {
        optimistic: {
          type: GraphQLBoolean,
          description: 'If false, rows are locked at the configured levels.',
        },
        isolation: { type: isolation },
        retries: {
          type: GraphQLInt,
          description: 'How often to run the mutation again after a conflict or deadlock.',
        },
      },
    }),
    new GraphQLDirective({
      name: 'export',
      description: "Gives a scalar's value to a variable, for the root fields that follow.",
      locations: [DirectiveLocation.FIELD],
      args: {
        as: { type: new GraphQLNonNull(GraphQLString), description: 'The name of the variable, without $.' },
      },
    }),
    ...(expression ? languageDirectives(expression) : []),
  ].filter(({ name }) => !schema.getDirective(name))
  if (missing.length === 0) return schema
  return new GraphQLSchema({ ...schema.toConfig(), directives: [...schema.getDirectives(), ...missing] })
}
