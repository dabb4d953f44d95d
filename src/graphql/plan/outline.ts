import { type DirectiveNode, getArgumentValues } from 'graphql'
import type { Levels } from '../../locking/levels.ts'
import { badInput, unsupportedLock } from '../../support/errors.ts'
import { type Binder, type Variables, variablesIn } from '../arguments/binder.ts'
import { itemVariablesOf } from '../arguments/items.ts'
import { type Lock, parseLock, parseTransaction, type TransactionArguments } from '../arguments/lock.ts'
import type { PlanCache, Plans } from './cache.ts'
import { Handovers } from './handovers.ts'
import type { Operation } from './operation.ts'
import { checkPlacement } from './placement.ts'
import { type Completer, completerOf } from './reply.ts'
import type { Segment, SegmentPlan } from './segment.ts'
import { descendants, directivesNamed, ownDirectives, type Selected } from './selected.ts'

/** The part of an operation's plan that holds in any transaction: its directives, and its root fields in segments. */
export interface Outline {
  /** The root fields in order, cut wherever one needs the result of those before it. */
  segments: OutlinedSegment[]
  byKey: Map<string, Selected>
  lock: Lock | undefined
  transaction: TransactionArguments | undefined
  begin: Selected | undefined
  idleTimeout: number | undefined
  commit: boolean
  rollback: boolean
  /** Some field has `@redact`. */
  redacts: boolean
  /** Segments of an outline from before an export, with the fields as this one has them. */
  continued: WeakMap<Segment, OutlinedSegment>
  parts: number
}

export interface OutlinedSegment extends Segment {
  /** Some field is not generated, so only GraphQL's executor can complete it. */
  custom: boolean
  admin: boolean
  completers: Completer[]
  plans: Plans<SegmentPlan>
  /** For each field, the variables whose values the gateway has to have. */
  needs: string[][]
  /** The fields inside each of its loops. */
  bodies: Map<Selected, Segment & { plans: Plans<SegmentPlan> }>
}

export function outlineFor(
  cache: PlanCache<Outline>,
  operation: Operation,
  variables: Variables,
  levels: Levels,
): Outline {
  return cache.find(operation, cache.outlinesOf(operation), { variables }, [], (binder) =>
    outlineOf(binder, operation, levels),
  )
}

function outlineOf(binder: Binder, operation: Operation, levels: Levels): Outline {
  const { schema, node, exported } = operation
  const fields = operation.rootFields(binder.pin(operation.conditions))
  const [[lock], [transaction]] = [directivesNamed([node], 'lock'), directivesNamed([node], 'transaction')]
  if (lock && !lock.arguments?.length && levels.locksAnything)
    throw unsupportedLock(
      '@lock on an operation changes nothing without arguments. Give it mode, onWrite or timeout.',
    )
  checkPlacement(operation, fields, levels)
  const control = controlOf(fields)
  const options = transaction && parseTransaction(schema, transaction, binder.pin(variablesIn(transaction)))
  if (control.begin && options?.retries) throw badInput('An open transaction is never retried. Drop retries.')
  const { field, nodes: [begin] = [] } = control.begin ?? {}
  const idleTimeout =
    field && begin && getArgumentValues(field, begin, binder.pin(variablesIn(begin))).idleTimeout

  const checks = ownDirectives(schema, [node], 'check')
  const [first = [], ...later] = segmentsOf(operation, fields, checks)
  const ahead = {
    checks,
    isWhole: later.length === 0,
    fields: later
      .flat()
      .filter(({ uses, role }) => role?.kind !== 'each' && ![...uses].some((name) => exported.has(name))),
    // A custom resolver may ask for a refresh too.
    refreshes: [...descendants(fields)].some(
      ({ nodes, custom }) => custom || nodes[0]?.arguments?.some(({ name }) => name.value === 'refresh'),
    ),
  }
  return {
    ...control,
    segments:
      first.length + checks.length > 0
        ? [segmentOf(operation, first, ahead), ...later.map((each) => segmentOf(operation, each))]
        : [],
    redacts: [...descendants(fields)].some(({ redacted }) => redacted),
    byKey: new Map(fields.map((each) => [each.key, each])),
    lock: lock && parseLock(schema, levels, lock, binder.pin(variablesIn(lock))),
    transaction: options,
    idleTimeout: typeof idleTimeout === 'number' ? idleTimeout : undefined,
    continued: new WeakMap(),
    parts: Math.ceil([...descendants(fields)].length / 2),
  }
}

function segmentOf({ variables }: Operation, fields: Selected[], ahead?: Segment['ahead']): OutlinedSegment {
  const custom = fields.some((field) => field.custom)
  const handovers = new Handovers(variables)
  for (const field of fields) handovers.add(field)
  const loops = fields.filter(({ role }) => role?.kind === 'each')
  return {
    fields,
    ahead,
    handovers,
    custom,
    admin: fields.some(({ role }) => role?.kind === 'admin'),
    completers: custom ? [] : fields.map((field) => completerOf(field)),
    plans: {},
    needs: fields.map((field) => needsOf(field, handovers)),
    bodies: new Map(
      loops.map((loop) => [
        loop,
        { fields: loop.children, ahead: undefined, handovers, isBody: true, plans: {} },
      ]),
    ),
  }
}

function needsOf(field: Selected, handovers: Handovers): string[] {
  const {
    role,
    uses,
    ownUses,
    children,
    nodes: [node],
  } = field
  if (role?.kind !== 'each' || !node)
    return [...uses].filter((name) => !handovers.taken.get(field)?.has(name))
  const filled = itemVariablesOf(node)
  const inside = children
    .flatMap((child) => needsOf(child, handovers))
    .filter((name) => !filled.includes(name))
  return [...ownUses.map(({ name }) => name), ...inside]
}

export function segmentIn(operation: Operation, outline: Outline, earlier: Segment): OutlinedSegment {
  const segment =
    outline.continued.get(earlier) ??
    segmentOf(
      operation,
      earlier.fields.flatMap(({ key }) => outline.byKey.get(key) ?? []),
    )
  outline.continued.set(earlier, segment)
  return segment
}

function controlOf(all: Selected[]): Pick<Outline, 'begin' | 'commit' | 'rollback'> {
  const fields = all.filter(({ field }) => field)
  const find = (kind: string, place: number, rule: string) => {
    const found = fields.filter(({ role }) => role?.kind === kind)
    if (found.some((field) => field !== fields.at(place)))
      throw badInput(`${kind}Transaction must be ${rule}, and appear once.`)
    if (
      found.some(
        (field) =>
          field.uses.size > 0 && all.some((other) => exportsOf(other).some((name) => field.uses.has(name))),
      )
    ) {
      throw badInput(
        `${kind}Transaction cannot depend on an exported variable. Send it in a request of its own.`,
      )
    }
    return found[0]
  }
  return {
    begin: find('begin', 0, "a mutation's first field"),
    commit: find('commit', -1, "a mutation's last field") !== undefined,
    rollback: find('rollback', -1, "a mutation's only field") !== undefined,
  }
}

function exportsOf(field: Selected): string[] {
  return [...descendants([field])].flatMap((each) => each.exports)
}

/**
 * A new segment starts at a field that needs the gateway to have seen an export. In a mutation, user code runs in
 * order with the statements, so a field that has some ends its segment too.
 */
function segmentsOf(
  { isMutation, variables }: Operation,
  fields: Selected[],
  checks: DirectiveNode[],
): Selected[][] {
  // `_rollback` runs in the gateway, ahead of its segment's statements, and must not overtake the operation's checks.
  const segments: Selected[][] =
    checks.length > 0 && fields.some(({ role }) => role?.kind === 'admin') ? [[], []] : [[]]
  let handovers = new Handovers(variables)
  for (const field of fields) {
    const last = segments.at(-1)?.at(-1)
    const followsCode = isMutation && (last?.custom || (field.custom && !field.role))
    if (last && (followsCode || !handovers.admits(field))) {
      segments.push([])
      handovers = new Handovers(variables)
    }
    segments.at(-1)?.push(field)
    handovers.add(field)
  }
  return segments
}
