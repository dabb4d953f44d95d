/**
 * All that an expression may name. Nothing here writes, reads the catalog, or gives a result that is much larger
 * than its arguments. docs/expressions.md lists the same.
 */

const words = (text: string) => text.trim().split(/\s+/)

/** PostgreSQL's grammar has these, and its catalog does not. */
export const SPECIAL_FUNCTIONS = words('coalesce nullif least greatest')

/** These take arguments of any type, so a literal has to be told that it is text. */
export const UNTYPED_FUNCTIONS = words(
  'concat num_nulls num_nonnulls to_jsonb jsonb_build_object jsonb_build_array',
)

const RANGES = words('int4range int8range numrange daterange tsrange tstzrange')

/** These put text in quotes, which doubles the backslashes that it has. */
export const QUOTING_FUNCTIONS = [...words('to_jsonb jsonb_build_object jsonb_build_array'), ...RANGES]

export const FUNCTIONS = [
  ...SPECIAL_FUNCTIONS,
  ...UNTYPED_FUNCTIONS,
  ...RANGES,
  ...words(`
    abs ceil floor round trunc sign mod div
    lower upper length left right substr trim ltrim rtrim strpos starts_with split_part md5
    now clock_timestamp date_trunc date_part age isfinite gen_random_uuid
    jsonb_set jsonb_insert jsonb_strip_nulls jsonb_typeof jsonb_array_length
    cardinality array_append array_prepend array_remove array_position isempty lower_inf upper_inf`),
]

export const CONSTANTS = words('true false null current_date current_timestamp localtimestamp')

/** Each spelling of a type, with its name in the catalog. */
export const TYPES = new Map<string, string>([
  ...[
    ...words('int2 int4 int8 numeric float4 float8 bool text varchar bpchar uuid json jsonb'),
    ...words('date time timestamp timestamptz interval inet cidr'),
    ...RANGES,
  ].map((name): [string, string] => [name, name]),
  ['smallint', 'int2'],
  ['int', 'int4'],
  ['integer', 'int4'],
  ['bigint', 'int8'],
  ['decimal', 'numeric'],
  ['real', 'float4'],
  ['float', 'float8'],
  ['double precision', 'float8'],
  ['boolean', 'bool'],
  ['character varying', 'varchar'],
  ['timestamp with time zone', 'timestamptz'],
  ['timestamp without time zone', 'timestamp'],
])

export const MODIFIED_TYPES = words('numeric varchar time timestamp timestamptz')

export const DATE_FIELDS = words(`
  epoch year quarter month week day dow isodow doy isoyear hour minute second milliseconds microseconds`)

export const COMPARISONS = words('= <> != < <= > >=')

/** Those of text, JSON, arrays and ranges. They all bind equally. */
export const OTHER_OPERATORS = words('|| -> ->> #> #>> #- @> <@ ? ?| ?& && << >> &< &> -|-')

/** A column of such a name is written in double quotes. */
export const KEYWORDS = [
  ...CONSTANTS,
  ...words('and or not is in between like ilike case when then else end cast array any all select'),
]
