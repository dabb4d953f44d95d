import { Exported } from '../../database/sql/statement.ts'
import { badInput } from '../../support/errors.ts'
import type { Origin } from '../../transaction/plan/steps.ts'
import type { VariableTypes } from '../arguments/variables.ts'
import { type Passage, passageOf, type Site, sitesIn, usesOf } from './export-sites.ts'
import type { Selected } from './selected.ts'

/** An export that a field gives within its batch. */
export interface Gift {
  into: Exported
  name: string
  notNull: boolean
  finite: boolean
  /** The first field that uses it. */
  user: Origin
}

/** The exports that stay within the batch of some root fields. Fields are added in order. */
export class Handovers {
  /** By root field, or by a field of a loop. */
  readonly taken = new Map<Selected, Map<string, Exported>>()
  /** By the field that has the `@export`. */
  readonly given = new Map<Selected, Gift[]>()
  /** The fields that take an export from a field after the last such. The rows that they name are known only there. */
  readonly stageStarts = new Set<Selected>()
  readonly #types: VariableTypes
  #sites = new Map<string, Site>()
  #fresh = new Set<Site>()
  #count = 0

  constructor(types: VariableTypes) {
    this.#types = types
  }

  /** Whether a field can go in the same batch as those added so far. */
  admits(field: Selected): boolean {
    return this.#pending(field).every(([name, site]) => {
      if (field.role?.kind !== 'each') return this.#passage(field, name, site)
      // The rows of all the items are locked before the first runs, so their keys have to be known by then.
      const isKey = usesOf(field, name).some(({ form }) => form === 'key')
      const isOwn = field.ownUses.some((use) => use.name === name)
      return (
        !isKey &&
        !isOwn &&
        field.children.every((child) => !child.uses.has(name) || this.#passage(child, name, site))
      )
    })
  }

  add(field: Selected): void {
    if (field.role?.kind === 'each') this.#addLoop(field)
    else for (const [name, site] of this.#pending(field)) this.#hand(field, name, site)
    for (const [name, site] of sitesIn(field)) {
      this.#sites.set(name, site)
      this.#fresh.add(site)
    }
  }

  #addLoop(loop: Selected): void {
    const [outer, fresh] = [this.#sites, this.#fresh]
    const own = new Set(loop.children.flatMap((child) => [...sitesIn(child)].map(([name]) => name)))
    this.#sites = new Map([...outer].filter(([name]) => !own.has(name)))
    this.#fresh = new Set()
    for (const field of loop.children) {
      const early = [...own].find((name) => field.uses.has(name) && !this.#sites.has(name))
      if (early) throw badInput(`$${early} is used before the field that exports it. Move that field up.`)
      this.add(field)
    }
    this.#sites = outer
    this.#fresh = fresh
  }

  #pending({ uses }: Selected): [string, Site][] {
    return [...this.#sites].filter(([name]) => uses.has(name))
  }

  #passage(field: Selected, name: string, site: Site): Passage | undefined {
    return passageOf(site, this.#types.typeOf(name), field, usesOf(field, name))
  }

  #hand(field: Selected, name: string, site: Site): void {
    const passage = this.#passage(field, name, site)
    if (!passage) {
      throw badInput(
        `Inside each, an export has to stay in PostgreSQL, and ${field.key} needs the gateway to see $${name}. ` +
          'Declare it as its field is and non-null, and use it only as a value. Or export a list, for a second each.',
      )
    }
    const gifts = this.given.get(site.leaf) ?? []
    this.given.set(site.leaf, gifts)
    let gift = gifts.find((each) => each.name === name)
    if (!gift) {
      const { nullable, list, notNull } = passage
      gift = { into: new Exported(++this.#count, nullable, list), name, notNull, finite: false, user: field }
      gifts.push(gift)
    }
    gift.finite ||= usesOf(field, name).some(
      ({ form }) => form === 'expression' || form === 'amount' || form === 'argument',
    )
    this.taken.set(field, (this.taken.get(field) ?? new Map<string, Exported>()).set(name, gift.into))
    if (!this.#fresh.has(site)) return
    this.stageStarts.add(field)
    this.#fresh = new Set()
  }
}
