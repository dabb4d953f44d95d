import type { ColumnFacts, TypeFacts } from './introspect.ts'
import type { ColumnType, EnumType, Kind, Operators } from './model.ts'

const KINDS = new Map<string, Kind>([
  ['int2', 'int'],
  ['int4', 'int'],
  ['int8', 'bigint'],
  ['numeric', 'decimal'],
  ['float4', 'float'],
  ['float8', 'float'],
  ['bool', 'boolean'],
  ['uuid', 'uuid'],
  ['json', 'json'],
  ['jsonb', 'json'],
  ['bytea', 'bytes'],
  ['date', 'date'],
  ['timestamp', 'timestamp'],
  ['timestamptz', 'timestamptz'],
])

type TypedFacts = Pick<
  ColumnFacts,
  'type' | 'modifier' | 'dimensions' | 'declared' | 'looseCollation' | 'notNull' | 'hasDefault'
>

/** Works out each column's type, looking through domains and arrays. */
export class ColumnTypes {
  readonly #types: Map<number, TypeFacts>
  readonly #enums = new Map<number, EnumType>()

  constructor(types: TypeFacts[]) {
    this.#types = new Map(types.map((type) => [type.oid, type]))
    for (const { oid, name, labels, description } of types) {
      if (labels?.length) this.#enums.set(oid, { name, labels, description: description ?? undefined })
    }
  }

  resolve(column: TypedFacts, inKey: boolean): { type: ColumnType; notNull: boolean; hasDefault: boolean } {
    const outer = this.#beneathDomains(column.type)
    const inner = outer.base.elementOf === null ? undefined : this.#beneathDomains(outer.base.elementOf)
    // There is no array of an array, so a domain over one is itself the type of the elements.
    const element = inner?.base.elementOf ? (inner.domains[0] ?? inner.base) : (inner ?? outer).base
    const domains = [...outer.domains, ...(inner?.domains ?? [])]
    const modifier = Math.max(column.modifier, ...domains.map((domain) => domain.modifier))
    const kind = this.#kindOf(element)
    // A composite type has operators only if all its members do, which an index on it proves.
    const ordered = element.ordered || (element.composite && inKey)
    return {
      type: {
        kind,
        base: { schema: element.schema, name: element.name },
        dimensions: inner
          ? Math.max(1, column.dimensions, ...outer.domains.map((domain) => domain.dimensions))
          : 0,
        ordered,
        operators: inner ? undefined : operatorsOf(element),
        loose: column.looseCollation !== null || isLoose(kind, { ...element, ordered }, modifier),
        collation: column.looseCollation ?? undefined,
        declared: column.declared,
        viaDomain: domains.length > 0,
        precision: kind === 'decimal' && modifier >= 4 ? (modifier - 4) >> 16 : undefined,
        scale: scaleOf(kind, modifier),
        enum: this.#enums.get(element.oid),
      },
      notNull: column.notNull || outer.domains.some((domain) => domain.notNull),
      hasDefault: column.hasDefault || outer.domains.some((domain) => domain.hasDefault),
    }
  }

  /** For a value that is in no column, such as a function's argument. */
  resolveType(type: number, declared: string): ColumnType {
    const plain = { modifier: -1, dimensions: 0, looseCollation: null, notNull: false, hasDefault: false }
    return this.resolve({ type, declared, ...plain }, false).type
  }

  /** Whether it is an array of a composite type, or a domain over one. */
  holdsRows(oid: number): boolean {
    const { base, domains } = this.#beneathDomains(oid)
    return base.elementOf
      ? this.#beneathDomains(base.elementOf).base.composite
      : base.composite && domains.length > 0
  }

  #beneathDomains(oid: number): { base: TypeFacts; domains: TypeFacts[] } {
    const type = this.#types.get(oid)
    if (!type) throw new Error(`The type with oid ${oid} was dropped while the catalog was being read.`)
    if (type.domainOf === null) return { base: type, domains: [] }
    const { base, domains } = this.#beneathDomains(type.domainOf)
    return { base, domains: [type, ...domains] }
  }

  #kindOf(type: TypeFacts): Kind {
    if (this.#enums.has(type.oid)) return 'enum'
    const builtIn = type.schema === 'pg_catalog' ? KINDS.get(type.name) : undefined
    return builtIn ?? (type.isString ? 'text' : 'other')
  }
}

function operatorsOf({ operators }: TypeFacts): Operators | undefined {
  if (!operators) return undefined
  const [lt = '', lte = '', eq = '', gte = '', gt = ''] = operators.names
  return { ...operators, names: { lt, lte, eq, gte, gt } }
}

/** A `timestamptz` is among these because its text follows the server's time zone. */
function isLoose(kind: Kind, { name, schema, ordered }: TypeFacts, modifier: number): boolean {
  if (kind === 'decimal' || name === 'bpchar') return modifier < 0
  if (kind === 'text') return schema !== 'pg_catalog'
  return kind === 'other' ? ordered : kind === 'float' || kind === 'json' || kind === 'timestamptz'
}

function scaleOf(kind: Kind, modifier: number): number | undefined {
  if (kind === 'timestamp' || kind === 'timestamptz') return modifier < 0 ? 6 : modifier
  // numeric's modifier, less 4, keeps the scale in its low 11 bits, signed.
  if (kind === 'decimal' && modifier >= 4) return (((modifier - 4) & 0x7ff) ^ 1024) - 1024
  return undefined
}
