import {
  type GraphQLInputType,
  getNullableType,
  isEnumType,
  isInputObjectType,
  isListType,
  isNonNullType,
  visit,
} from 'graphql'
import type { Variables } from '../arguments/binder.ts'
import type { Operation } from '../plan/operation.ts'

const SCALARS: Record<string, unknown> = {
  Int: 1,
  Float: 1,
  Boolean: false,
  JSON: [],
  UUID: '00000000-0000-0000-0000-000000000000',
  Base64: '',
  Date: '2030-01-31',
  LocalDateTime: '2030-01-31T12:00:00',
  DateTime: '2030-01-31T12:00:00Z',
}

/** An input type may hold itself. */
const DEEPEST = 4

/** The least that a client could send for a type. */
export function sampleOf(type: GraphQLInputType, depth = 0): unknown {
  const inner = getNullableType(type)
  if (isListType(inner)) return [sampleOf(inner.ofType, depth)]
  if (isEnumType(inner)) return inner.getValues()[0]?.name
  if (!isInputObjectType(inner)) return Object.hasOwn(SCALARS, inner.name) ? SCALARS[inner.name] : '1'
  const fields = Object.values(inner.getFields())
  const required = fields.filter((field) => isNonNullType(field.type))
  const needed = required.length > 0 ? required : fields.slice(0, 1).filter(() => depth < DEEPEST)
  return Object.fromEntries(needed.map((field) => [field.name, sampleOf(field.type, depth + 1)]))
}

/** No sample is a valid cursor, and these exclude one another. */
const PAGING = ['after', 'before', 'last', 'offset']

/** Made-up values for an operation's variables, as a resolver would see them. */
export function sampleVariables({ document, variables }: Operation): Variables {
  const paging = new Set<string>()
  visit(document, {
    Argument({ name, value }) {
      if (PAGING.includes(name.value) && value.kind === 'Variable') paging.add(value.name.value)
    },
  })
  const samples: Variables = Object.create(null)
  for (const name of variables.names) {
    const type = variables.typeOf(name) as GraphQLInputType
    try {
      if (isNonNullType(type) || !paging.has(name)) samples[name] = variables.coerceOne(name, sampleOf(type))
    } catch {
      // It is of a user's own scalar, which only a custom resolver takes.
    }
  }
  return samples
}
