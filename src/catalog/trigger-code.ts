/**
 * What the source of a trigger or a rule suggests that it does. The source is matched and not parsed, so each
 * test errs on the side that costs a check and not a write.
 */

export interface TriggerCode {
  before: boolean
  /** It runs before each row is updated, so it can change the new row or skip it. */
  beforeRowUpdate: boolean
  /** It is disabled, or has a `when` or a list of columns, so it does not run for every write. */
  conditional: boolean
  /** Its arguments, its function's source and that of the volatile functions which it names, as `plain` gives them. */
  code: string
}

/** A statement that changes rows which exist. */
export interface Rewrite {
  /** The table or view. It is a placeholder, or empty, if the statement is put together at run time. */
  target: string
  /** What follows its `set`. Empty if it deletes rows in order to insert them again. */
  assignments: string
}

const WRITE =
  /\b(update|merge\s+into|insert\s+into|delete\s+from|truncate(?:\s+table)?)\s+(?:only\s+)?(?:[\w"%]+\.)?(?:"([^"]+)"|([^\s;(']*))(?=([^;]*))/g

/** In lower case and without comments. */
export function plain(source: string): string {
  return source.toLowerCase().replace(/('[^']*'|"[^"]*")|--.*|\/\*[\s\S]*?\*\//g, (_, quoted = ' ') => quoted)
}

export function rewritesIn(code: string): Rewrite[] {
  const writes = [...code.matchAll(WRITE)].map(([, verb = '', quoted, bare, rest = '']) => ({
    verb: verb.slice(0, 3),
    target: quoted ?? bare ?? '',
    rest,
  }))
  const inserted = new Set(writes.filter(({ verb }) => verb === 'ins').map(({ target }) => target))
  return writes.flatMap(({ verb, target, rest }) => {
    if (verb === 'del' || verb === 'tru') return inserted.has(target) ? { target, assignments: '' } : []
    const [, ...lists] = rest.split(verb === 'upd' ? /\bset\b/ : /\bupdate\s+set\b/)
    return (verb === 'upd' ? lists.slice(0, 1) : lists).map((assignments) => ({ target, assignments }))
  })
}

export const wordsOf = (code: string) => code.split(/[^\p{L}\w$]+/u)

/** Whether a statement plainly adds to a column of the row that it changes. */
export function raises({ assignments }: Rewrite, column: string): boolean {
  const [list = ''] = assignments.replaceAll('"', '').split(/\b(?:where|returning)\b(?![^(]*\))/)
  const name = column.toLowerCase().replace(/[^\p{L}\w]/gu, '\\$&')
  const sum = String.raw`(^|,)\s*${name}\s*=\s*(?!excluded\.|new\.|old\.)(\w+\.)?${name}\s*\+\s*[1-9]\d*\s*(,|$|from\b|\))`
  return new RegExp(sum).test(list)
}

/** A BEFORE trigger usually just fills in its own row, so it counts only if its code can run a statement. */
export function mayWriteRows({ before, code }: TriggerCode): boolean {
  return !before || /\b(insert|update|delete|merge|perform|execute|call|select)\b/.test(code)
}

/** Whether a trigger's code has any other way to end than by handing the row on. */
export function maySkip({ beforeRowUpdate, code }: TriggerCode): boolean {
  return beforeRowUpdate && (!/\breturn\b/.test(code) || /\breturn\b(?!\s+(new|old)\s*;)/.test(code))
}

function mentions(code: string, column: string): boolean {
  return wordsOf(code).includes(column.toLowerCase()) || code.includes(`"${column.toLowerCase()}"`)
}

/** Whether a trigger's code seems able to overrule the value that an update gives to a column. */
export function maySet({ beforeRowUpdate, code }: TriggerCode, column: string): boolean {
  return beforeRowUpdate && (mentions(code, column) || /\breturn\s+old\b|\bnew\s*:?=/.test(code))
}

/** Whether a trigger plainly adds 1 to a column in every update, whoever sends it. */
export function alwaysRaises({ beforeRowUpdate, conditional, code }: TriggerCode, column: string): boolean {
  const plain = code.replace(/[\s":]/g, '')
  const name = column.toLowerCase()
  return (
    beforeRowUpdate &&
    !conditional &&
    !/\b(if|case)\b/.test(code) &&
    plain.includes(`new.${name}=old.${name}+1;`)
  )
}
