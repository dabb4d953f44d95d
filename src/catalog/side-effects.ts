import type { ISql } from 'postgres'
import { groupBy } from '../support/group-by.ts'
import type { WriteKind } from './model.ts'
import { plain, type Rewrite, rewritesIn, type TriggerCode, wordsOf } from './trigger-code.ts'

/** What PostgreSQL does by itself when a table is written: triggers, rules, and the tables that inherit from it. */

export interface Trigger extends TriggerCode {
  table: number
  tableName: string
  name: string
  deferrable: boolean
  function: number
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

/** A view, and a table or view that it reads. */
interface ViewSource {
  view: string
  source: string
}

/** All that bears on one table. The triggers of its partitions and inheriting tables count as its own. */
export interface TableEffects {
  triggers: Trigger[]
  rules: Rule[]
  /** The tables that inherit from it, at any depth. Partitions are not among them. */
  heirs: Inheritance[]
  /** The same number for all the tables that share rows with it by inheritance. Undefined if none does. */
  family: number | undefined
  /** The statements with which triggers and rules of any table change this one's rows. */
  rewrites: Rewrite[]
  /** It and the tables below it. */
  members: number[]
}

const TRIGGERS = `
select tgrelid as table, relname as "tableName", tgname as name, tgtype & 2 <> 0 as before, tgtype & 19 = 19 as "beforeRowUpdate",
  tgqual is not null or tgattr <> '' or tgenabled not in ('O', 'A') as conditional,
  tgdeferrable as deferrable, tgfoid as function, replace(encode(tgargs, 'escape'), '\\000', ' ') as code
from pg_trigger join pg_class c on c.oid = tgrelid where not tgisinternal order by tgname`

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

const VIEW_SOURCES = `
select distinct lower(v.relname) as view, lower(s.relname) as source
from pg_class v join pg_rewrite r on r.ev_class = v.oid
join pg_depend d on d.classid = 'pg_rewrite'::regclass and d.objid = r.oid and d.refclassid = 'pg_class'::regclass
join pg_class s on s.oid = d.refobjid and s.oid <> v.oid where v.relkind = 'v'`

/** Stands for every table, where nothing shows which one a statement changes. */
const ANY_TABLE = ''

export class SideEffects {
  readonly hasDeferredTriggers: boolean
  readonly #triggers: Map<number, Trigger[]>
  readonly #rules: Map<number, Rule[]>
  readonly #children: Map<number, Inheritance[]>
  readonly #relatives = new Map<number, number[]>()
  readonly #rewrites = new Map<string, Rewrite[]>()

  /** `listed` has the names of the functions that clients may call. What those write counts as a trigger's would. */
  static async read(sql: ISql, listed: string[]): Promise<SideEffects> {
    return new SideEffects(
      listed,
      await sql.unsafe<Trigger[]>(TRIGGERS),
      await sql.unsafe<Rule[]>(RULES),
      await sql.unsafe<FunctionFacts[]>(FUNCTIONS),
      await sql.unsafe<Inheritance[]>(INHERITANCE),
      await sql.unsafe<ViewSource[]>(VIEW_SOURCES),
      await sql.unsafe<{ name: string }[]>(
        `select lower(relname) as name from pg_class where relkind in ('r', 'p', 'v')`,
      ),
    )
  }

  private constructor(
    listed: string[],
    triggers: Trigger[],
    rules: Rule[],
    functions: FunctionFacts[],
    links: Inheritance[],
    views: ViewSource[],
    relations: { name: string }[],
  ) {
    const sources = sourcesOf(functions, new Set(triggers.map((trigger) => trigger.function)))
    const withCode = triggers.map((trigger) => ({
      ...trigger,
      code: `${trigger.code.toLowerCase()};${sources.get(trigger.function)}`,
    }))
    this.hasDeferredTriggers = triggers.some(({ deferrable }) => deferrable)
    this.#triggers = groupBy(withCode, ({ table }) => table)
    this.#rules = groupBy(rules, ({ table }) => table)
    this.#children = groupBy(links, ({ parent }) => parent)
    for (const { child, parent } of links.filter(({ partition }) => !partition)) {
      append(this.#relatives, child, parent)
      append(this.#relatives, parent, child)
    }
    const sourcesOfView = groupBy(views, ({ view }) => view)
    const known = new Set(relations.map(({ name }) => name))
    const ofRules = rules.map(({ definition }) => ({ code: plain(definition), tableName: '' }))
    const callable = new Set(functions.filter(({ name }) => listed.includes(name)).map(({ oid }) => oid))
    const ofListed = [...sourcesOf(functions, callable).values()].map((code) => ({ code, tableName: '' }))
    for (const { code, tableName } of [...withCode, ...ofRules, ...ofListed]) {
      for (const rewrite of rewritesIn(code)) {
        const targets = new Set(targetsOf(rewrite, code, tableName, known))
        for (const target of targets) {
          for (const { source } of sourcesOfView.get(target) ?? []) targets.add(source)
          append(this.#rewrites, target, rewrite)
        }
      }
    }
  }

  of({ oid, name }: { oid: number; name: string }): TableEffects {
    const below = this.#descendants(oid)
    const family = new Set([oid])
    for (const member of family)
      for (const relative of this.#relatives.get(member) ?? []) family.add(relative)
    const members = [oid, ...below.map(({ child }) => child)]
    return {
      members,
      triggers: members.flatMap((table) => this.#triggers.get(table) ?? []),
      rules: this.#rules.get(oid) ?? [],
      heirs: below.filter(({ partition }) => !partition),
      family: family.size > 1 ? Math.min(...family) : undefined,
      rewrites: [ANY_TABLE, name, ...below.map((each) => each.name)].flatMap(
        (table) => this.#rewrites.get(table.toLowerCase()) ?? [],
      ),
    }
  }

  #descendants(oid: number): Inheritance[] {
    return (this.#children.get(oid) ?? []).flatMap((link) => [link, ...this.#descendants(link.child)])
  }
}

/** A statement that is put together at run time may change any table that its trigger names. */
function targetsOf({ target }: Rewrite, code: string, ownTable: string, known: Set<string>): string[] {
  if (target !== '' && !target.includes('%')) return [target]
  const named = wordsOf(code).filter((word) => known.has(word))
  if (/\btg_(table_name|relname|relid)\b/.test(code))
    named.push(...[...known].filter((name) => name.includes(ownTable.toLowerCase())))
  return named.length > 0 ? named : [ANY_TABLE]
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
      for (const [, name = ''] of plain(source).matchAll(/([\p{L}\w$]+)"?\s*\(/gu))
        for (const callee of byName.get(name) ?? []) reached.add(callee)
    }
    return [...reached].map(({ source }) => plain(source)).join(';')
  }
  return new Map(functions.filter(({ oid }) => wanted.has(oid)).map((each) => [each.oid, withCallees(each)]))
}
