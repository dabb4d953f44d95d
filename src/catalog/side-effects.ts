import type { ISql } from 'postgres'
import { groupBy } from '../support/group-by.ts'
import type { WriteKind } from './model.ts'

/** What PostgreSQL does by itself when a table is written: triggers, rules, and the tables that inherit from it. */

interface TriggerFacts {
  table: number
  name: string
  before: boolean
  /** It runs before each row is updated, so it can change the new row or skip it. */
  beforeRowUpdate: boolean
  deferrable: boolean
  /** It has a `when` or a list of columns, so it does not run for every write. */
  conditional: boolean
  function: number
  arguments: string
}

export interface Rule {
  table: number
  name: string
  event: WriteKind
  instead: boolean
  definition: string
}

interface FunctionFacts {
  oid: number
  name: string
  source: string
}

interface Inheritance {
  child: number
  parent: number
  name: string
  partition: boolean
  foreign: boolean
}

export interface Trigger extends TriggerFacts {
  /** Its arguments, its function's source and that of the volatile functions which it names, in lower case. */
  code: string
}

/** All that bears on one table. The triggers of its partitions and inheriting tables count as its own. */
export interface TableEffects {
  triggers: Trigger[]
  rules: Rule[]
  /** The tables that inherit from it, at any depth. Partitions are not among them. */
  heirs: Inheritance[]
  /** The same number for all the tables that share rows with it by inheritance. Undefined if none does. */
  family: number | undefined
  /** The statements with which triggers and rules of any table update this one, in lower case. */
  updates: string[]
}

const TRIGGERS = `
select tgrelid as table, tgname as name, tgtype & 2 <> 0 as before, tgtype & 19 = 19 as "beforeRowUpdate",
  tgqual is not null or tgattr <> '' as conditional,
  tgdeferrable as deferrable, tgfoid as function, replace(encode(tgargs, 'escape'), '\\000', ' ') as arguments
from pg_trigger where not tgisinternal order by tgname`

const RULES = `
select r.ev_class as table, r.rulename as name, r.is_instead as instead, pg_get_ruledef(r.oid) as definition,
  case r.ev_type when '2' then 'update' when '3' then 'insert' else 'delete' end as event
from pg_rewrite r join pg_class c on c.oid = r.ev_class
where r.ev_type <> '1' and r.ev_enabled in ('O', 'A') and c.relkind in ('r', 'p') order by r.rulename`

const FUNCTIONS = `
select p.oid, p.proname as name, case p.prosrc when '' then pg_get_functiondef(p.oid) else p.prosrc end as source
from pg_proc p join pg_language l on l.oid = p.prolang
where p.oid in (select tgfoid from pg_trigger where not tgisinternal)
  or (p.provolatile = 'v' and l.lanname not in ('c', 'internal') and p.pronamespace <> 'pg_catalog'::regnamespace)`

const INHERITANCE = `
select i.inhrelid as child, i.inhparent as parent, c.relname as name, c.relispartition as partition,
  c.relkind = 'f' as foreign
from pg_inherits i join pg_class c on c.oid = i.inhrelid where c.relkind in ('r', 'p', 'f')`

const UPDATE =
  /\b(update|merge\s+into|insert\s+into)\s+(?:only\s+)?(?:[\w"]+\.)?(?:"([^"]+)"|([^\s;(]+))(?=([^;]*))/g

export class SideEffects {
  readonly hasDeferredTriggers: boolean
  readonly #triggers: Map<number, Trigger[]>
  readonly #rules: Map<number, Rule[]>
  readonly #children: Map<number, Inheritance[]>
  readonly #relatives = new Map<number, number[]>()
  readonly #updates = new Map<string, string[]>()

  static async read(sql: ISql): Promise<SideEffects> {
    return new SideEffects(
      await sql.unsafe<TriggerFacts[]>(TRIGGERS),
      await sql.unsafe<Rule[]>(RULES),
      await sql.unsafe<FunctionFacts[]>(FUNCTIONS),
      await sql.unsafe<Inheritance[]>(INHERITANCE),
    )
  }

  private constructor(
    triggers: TriggerFacts[],
    rules: Rule[],
    functions: FunctionFacts[],
    links: Inheritance[],
  ) {
    const sources = sourcesOf(functions, new Set(triggers.map((trigger) => trigger.function)))
    const withCode = triggers.map((trigger) => ({
      ...trigger,
      code: `${trigger.arguments.toLowerCase()};${sources.get(trigger.function)}`,
    }))
    this.hasDeferredTriggers = triggers.some(({ deferrable }) => deferrable)
    this.#triggers = groupBy(withCode, ({ table }) => table)
    this.#rules = groupBy(rules, ({ table }) => table)
    this.#children = groupBy(links, ({ parent }) => parent)
    for (const { child, parent } of links.filter(({ partition }) => !partition)) {
      append(this.#relatives, child, parent)
      append(this.#relatives, parent, child)
    }
    for (const code of [...sources.values(), ...rules.map(({ definition }) => definition.toLowerCase())]) {
      for (const [, verb = '', quoted, bare, rest = ''] of code.matchAll(UPDATE)) {
        if (verb === 'update' || /\bupdate\b/.test(rest)) append(this.#updates, quoted ?? bare ?? '', rest)
      }
    }
  }

  of({ oid, name }: { oid: number; name: string }): TableEffects {
    const below = this.#descendants(oid)
    const family = new Set([oid])
    for (const member of family)
      for (const relative of this.#relatives.get(member) ?? []) family.add(relative)
    return {
      triggers: [oid, ...below.map(({ child }) => child)].flatMap((table) => this.#triggers.get(table) ?? []),
      rules: this.#rules.get(oid) ?? [],
      heirs: below.filter(({ partition }) => !partition),
      family: family.size > 1 ? Math.min(...family) : undefined,
      updates: [name, ...below.map((each) => each.name)].flatMap(
        (table) => this.#updates.get(table.toLowerCase()) ?? [],
      ),
    }
  }

  #descendants(oid: number): Inheritance[] {
    return (this.#children.get(oid) ?? []).flatMap((link) => [link, ...this.#descendants(link.child)])
  }
}

function append<Key, Value>(lists: Map<Key, Value[]>, key: Key, value: Value): void {
  const list = lists.get(key)
  if (list) list.push(value)
  else lists.set(key, [value])
}

/** The source of each wanted function, followed by that of every function which it leads to by name. */
function sourcesOf(functions: FunctionFacts[], wanted: Set<number>): Map<number, string> {
  const byName = groupBy(functions, ({ name }) => name.toLowerCase())
  const withCallees = (first: FunctionFacts) => {
    const reached = new Set([first])
    for (const { source } of reached) {
      for (const [, name = ''] of source.toLowerCase().matchAll(/([\p{L}\w$]+)"?\s*\(/gu))
        for (const callee of byName.get(name) ?? []) reached.add(callee)
    }
    return [...reached].map(({ source }) => source.toLowerCase()).join(';')
  }
  return new Map(functions.filter(({ oid }) => wanted.has(oid)).map((each) => [each.oid, withCallees(each)]))
}

/** A BEFORE trigger usually just fills in its own row, so it counts only if its code can run a statement. */
export function mayWriteRows({ before, code }: Trigger): boolean {
  return !before || /\b(insert|update|delete|merge|perform|execute|call|select)\b/.test(code)
}

/** Whether a trigger's code has any other way to end than by handing the row on. */
export function maySkip({ beforeRowUpdate, code }: Trigger): boolean {
  return beforeRowUpdate && (!/\breturn\b/.test(code) || /\breturn\b(?!\s+(new|old)\s*;)/.test(code))
}

export function mentions(code: string, column: string): boolean {
  return (
    code.split(/[^\p{L}\w$]+/u).includes(column.toLowerCase()) || code.includes(`"${column.toLowerCase()}"`)
  )
}

/** Whether a trigger's code seems able to overrule the value that an update gives to a column. */
export function maySet({ beforeRowUpdate, code }: Trigger, column: string): boolean {
  return beforeRowUpdate && (mentions(code, column) || /\breturn\s+old\b|\bnew\s*:?=/.test(code))
}

/** Whether a trigger plainly adds 1 to a column in every update, whoever sends it. */
export function alwaysRaises({ beforeRowUpdate, conditional, code }: Trigger, column: string): boolean {
  const plain = code.replace(/[\s":]/g, '')
  const name = column.toLowerCase()
  return (
    beforeRowUpdate &&
    !conditional &&
    !/\b(if|case)\b/.test(code) &&
    plain.includes(`new.${name}=old.${name}+1;`)
  )
}
