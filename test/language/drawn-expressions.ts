import fc from 'fast-check'

/**
 * Random expressions over the table below. Brackets are left out at random, so that precedence decides what the
 * text means. Most then still have a type, and those that do not must be refused by both sides.
 */

export const TABLE = `
  create table things (id int primary key, a int, b int, n numeric, s text, f bool, j jsonb, l int[], d date, r int4range);
  insert into things values
    (1, 3, -2, 1.50, 'ab''c', true, '{"k": 1, "o": {"k": [5, null]}}', '{1,2,3}', '2030-01-31', '[1,5)'),
    (2, 0, 7, -0.001, '', false, '[1, "k", null]', '{}', '1999-12-31', 'empty'),
    (3, null, 1, null, 'A%_', null, 'null', '{null,7}', null, '(,3]'),
    (4, 1, null, 100, null, true, null, null, '2024-02-29', null)`

export const VARIABLES = {
  i: ['Int', 2, '2::int4'],
  m: ['Decimal', '0.25', '0.25::numeric'],
  t: ['String', 'k', "'k'::text"],
  z: ['Int', null, 'null::int4'],
}

/** By type: the leaves, then the forms, in which each capital letter after a ~ stands for an expression of that type. */
const GRAMMAR = {
  I: [
    ['a', 'b', 'id', '0', '1', '7', '$i', '$z', 'null::int'],
    [
      '~I + ~I',
      '~I - ~I',
      '~I * ~I',
      '~I / nullif(~I, 0)',
      '~I % 3',
      '- ~I',
      '+ ~I',
      '~I << 1',
      'abs(~I)',
      'length(~S)',
      '~N::int',
      '~B::int',
      'cast(~N as bigint)::int',
      'coalesce(~I, ~I)',
      'least(~I, ~I)',
      'greatest(~I, ~I, null)',
      'cardinality(~L)',
      '(~L)[~I]',
      '~D - ~D',
      'lower(~R)',
      'case when ~B then ~I end',
      'case ~I when ~I then ~I when 1 then 2 else ~I end',
      'strpos(~S, ~S)',
    ],
  ],
  N: [
    ['n', '0.5', '.25', '1e2', '3.', '$m'],
    [
      '~N + ~I',
      '~I - ~N',
      '~N * ~N',
      '~N / 3',
      '- ~N',
      'round(~N, 2)',
      'trunc(~N)',
      'floor(~N)',
      '~N::numeric(20, 1)',
      'extract(year from ~D)::numeric',
    ],
  ],
  S: [
    ['s', "'a'", "''", "'it''s'", "'%b%'", "'\\\\'", '$t'],
    [
      '~S || ~S',
      's || ~I',
      '~I::text',
      '~B::text',
      'upper(~S)',
      'LOWER(s || ~S)',
      'left(~S, ~I)',
      'trim(~S)',
      'concat(~S, ~N, ~B)',
      '~J ->> ~I',
      "~J #>> '{o,k,0}'",
      'jsonb_typeof(~J)',
      'nullif(~S, ~S)',
      'case when ~B then ~S else ~S end',
    ],
  ],
  B: [
    ['f', 'true', 'FALSE', 'null::boolean'],
    [
      '~B and ~B',
      '~B OR ~B',
      'not ~B',
      '~B = ~B',
      '~I = ~I',
      '~I <> ~N',
      '~I != ~I',
      '~N < ~I',
      '~I >= ~I',
      '~S <= ~S',
      '~D > ~D',
      '~I is null',
      '~S is not null',
      '~B is null',
      '~B is true',
      '~B is not false',
      '~B is unknown',
      '~I is distinct from ~I',
      '~B is not distinct from ~B',
      '~I between ~I and ~I',
      '~N not between ~I and ~N',
      '~I in (~I, ~I)',
      '~I not in (~I, null)',
      '~B in (~B)',
      '~S like ~S',
      '~S not ilike ~S',
      '~I = any(~L)',
      '~I < all(~L)',
      '~J ? ~S',
      '~J @> ~J',
      '~L && ~L',
      '~L <@ ~L',
      '~R @> ~I',
      '~R && ~R',
      '~R -|- ~R',
      'isempty(~R)',
    ],
  ],
  J: [
    ['j', `'{"k": 2}'::jsonb`, `jsonb '[1]'`],
    [
      '~J || ~J',
      "~J -> 'o'",
      '~J -> ~I',
      'to_jsonb(~N)',
      "jsonb_build_object('k', ~I)",
      'jsonb_build_array(~S, ~B)',
    ],
  ],
  L: [
    ['l', 'array[1, 7]', "'{2}'::int[]"],
    ['~L || ~L', 'l || ~I', 'array[~I, ~I]', 'array_remove(~L, ~I)'],
  ],
  D: [
    ['d', "date '2030-03-01'"],
    [
      '~D + ~I',
      "(~D - interval '1 month')::date",
      "(~D::timestamp at time zone 'UTC' at time zone 'Asia/Tokyo')::date",
    ],
  ],
  R: [
    ['r', 'int4range(2, 4)'],
    ['~R * ~R', 'int4range(~I, null)'],
  ],
}

function ofType(type: string, depth: number) {
  const [leaves, forms] = GRAMMAR[type]
  const leaf = fc.constantFrom(...leaves)
  if (depth === 0) return leaf
  const composed = fc.constantFrom(...forms).chain((form) => {
    const parts = form.split(/~([A-Z])/).map((part, index) => {
      if (index % 2 === 0) return fc.constant(part)
      return fc
        .tuple(ofType(part, depth - 1), fc.boolean())
        .map(([text, bracketed]) => (bracketed ? `(${text})` : text))
    })
    return fc.tuple(...parts).map((texts) => texts.join(''))
  })
  return fc.oneof({ weight: 1, arbitrary: leaf }, { weight: 4, arbitrary: composed })
}

export const expressions = fc.oneof(...[...'BBBIINSJLDR'].map((type) => ofType(type, 3)))
