import {
  codeOf,
  credentials,
  discard,
  type HeaderValues,
  post,
  problemOf,
  type Reply,
  statusOf,
  TRANSACTION_HEADER,
} from '../client.ts'
import { layOut } from '../examples/layout.ts'
import { fetchLocks, poll } from '../locks/locks.ts'
import { Store } from '../store.ts'
import { postTraced } from '../trace/traces.ts'
import type { Trace } from '../trace/types.ts'
import type { Scenario, Side, Step } from './scenarios.ts'

const WATCH_MS = 100
const LATE_MS = 300

const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms))

export type Phase = 'idle' | 'open' | 'holding' | 'waiting' | 'committed' | 'rolled back' | 'failed'

export interface Moment {
  ms: number
  side: Side
  text: string
  phases: Record<Side, Phase>
}

export interface PlayedStep extends Step {
  sent?: boolean
  reply?: Reply
}

interface Lane {
  phase: Phase
  /** Join its transaction, while that is open. */
  headers?: HeaderValues
  holds?: boolean
  seen?: Record<string, unknown>
  busy?: Step
  answer?: Promise<Reply>
}

const locksRows = ({ attempts }: Trace) =>
  attempts.some(({ batches }) => batches.some(({ statements }) => statements.some(({ rowLock }) => rowLock)))

/** One playing of a scenario. It sends nothing until its first step is run. */
export class Race {
  static #count = 0
  readonly number = ++Race.#count
  readonly scenario: Scenario
  readonly steps: PlayedStep[]
  readonly lanes: Record<Side, Lane> = { A: { phase: 'idle' }, B: { phase: 'idle' } }
  readonly timeline: Moment[] = []
  readonly changes = new Store(0)
  transaction: string
  result: Reply | undefined
  problem: string | undefined
  #prepared: Promise<Reply> | undefined
  #began: number | undefined
  readonly #abandoned = new AbortController()

  constructor(scenario: Scenario) {
    this.scenario = scenario
    this.transaction = scenario.transaction
    this.steps = scenario.steps.map((step) => ({ ...step, query: layOut(step.query) }))
  }

  /** The step that a side can take now. */
  nextOf(side: Side): PlayedStep | undefined {
    return this.lanes[side].busy ? undefined : this.#remaining().find((step) => step.side === side)
  }

  /** The step that the script takes now. */
  get next(): PlayedStep | undefined {
    const [step] = this.#remaining()
    const settled = Object.values(this.lanes).every(
      ({ busy, phase }) => !busy || (busy.blocks && phase === 'waiting'),
    )
    return step && settled && step === this.nextOf(step.side) ? step : undefined
  }

  async run(step: PlayedStep): Promise<void> {
    const lane = this.lanes[step.side]
    if (step !== this.nextOf(step.side)) return
    lane.busy = step
    step.sent = true
    this.#changed()
    lane.answer = this.#begin(step.side).then((refusal) => refusal ?? this.#send(step))
    const reply = await lane.answer
    // The answer to a wait can overtake the answer to the commit that ended it.
    const rival = this.lanes[step.side === 'A' ? 'B' : 'A']
    if (lane.phase === 'waiting' && rival.busy) await Promise.race([rival.answer, pause(LATE_MS)])
    step.reply = reply
    lane.busy = undefined
    if (this.#abandoned.signal.aborted) return
    this.#settle(step, step.reply)
    if (this.#remaining().length > 0 || this.lanes.A.busy || this.lanes.B.busy) return
    await this.abandon()
    this.result = await post(this.scenario.result)
    this.#changed()
  }

  /** Rolls back what is still open. A request that waits is cut off, which rolls its transaction back too. */
  async abandon(): Promise<void> {
    this.#abandoned.abort()
    const open = (['A', 'B'] as const).flatMap((side) => {
      const { headers } = this.lanes[side]
      if (!headers) return []
      this.lanes[side].headers = undefined
      this.#note(side, 'rolled back', 'left open, so rolled back')
      return discard(headers)
    })
    await Promise.all(open)
  }

  #remaining(): PlayedStep[] {
    if (this.#abandoned.signal.aborted) return []
    const goesOn = ({ phase, headers }: Lane) => phase === 'idle' || headers !== undefined
    return this.steps.filter(({ side, sent }) => !sent && goesOn(this.lanes[side]))
  }

  /** Returns a reply only if the side's transaction could not begin. */
  async #begin(side: Side): Promise<Reply | undefined> {
    if (this.lanes[side].headers) return undefined
    const { prepare } = this.scenario
    this.#began ??= performance.now()
    this.#prepared ??= prepare ? post({ query: prepare }) : Promise.resolve({})
    const prepared = await this.#prepared
    if (prepared.errors) return prepared
    const caller = credentials()
    const query = `mutation Race${side} @transaction(${this.transaction}) { beginTransaction { id } }`
    const reply = await post<{ beginTransaction: { id: string } }>({ query }, caller)
    if (!reply.data) return { errors: reply.errors }
    this.lanes[side].headers = { ...caller, [TRANSACTION_HEADER]: reply.data.beginTransaction.id }
    if (this.#abandoned.signal.aborted) await this.abandon()
    return undefined
  }

  async #send(step: Step): Promise<Reply> {
    const lane = this.lanes[step.side]
    const { headers } = lane
    if (!headers) return {}
    const stop = poll(WATCH_MS, () => this.#watch(step, headers[TRANSACTION_HEADER] ?? ''))
    const params = { query: step.query, variables: step.variables?.(lane.seen ?? {}) }
    const onTrace = (trace: Trace) => {
      lane.holds ||= locksRows(trace)
    }
    const options = { signal: this.#abandoned.signal, name: `${step.side}: ${step.label}`, onTrace }
    return postTraced(params, headers, options).finally(stop)
  }

  async #watch(step: Step, id: string): Promise<void> {
    const lane = this.lanes[step.side]
    if (lane.phase === 'waiting') return
    const all = (await fetchLocks()).data?._locks
    // Who may not see the locks can only tell that the answer is late.
    if (!all) await pause(LATE_MS)
    const waits = all ? all.some((each) => each.waiting && id.startsWith(each.id)) : true
    if (waits && lane.busy === step && lane.headers)
      this.#note(step.side, 'waiting', all ? 'waits for the row' : 'has no answer yet')
  }

  #settle({ side, label }: Step, reply: Reply): void {
    const lane = this.lanes[side]
    const status = statusOf(reply)
    lane.seen = reply.data ?? undefined
    this.problem = problemOf(reply) ?? this.problem
    if (status !== 'OPEN') {
      // Without a status the request never ran, and the transaction is still there.
      if (!status && lane.headers) void discard(lane.headers)
      lane.headers = undefined
    }
    if (reply.errors) this.#note(side, lane.headers ? 'open' : 'failed', codeOf(reply) ?? 'error')
    else if (status === 'OPEN')
      this.#note(side, lane.holds ? 'holding' : 'open', lane.holds ? 'holds the row' : label)
    else if (status === 'COMMITTED') this.#note(side, 'committed', 'commits')
    else this.#note(side, 'rolled back', 'rolls back')
  }

  #note(side: Side, phase: Phase, text: string): void {
    this.lanes[side].phase = phase
    const phases = { A: this.lanes.A.phase, B: this.lanes.B.phase }
    this.timeline.push({ ms: performance.now() - (this.#began ?? 0), side, text, phases })
    this.#changed()
  }

  #changed(): void {
    this.changes.set(this.changes.get() + 1)
  }
}

export const currentRace = new Store<Race | undefined>(undefined)

/** Abandons the race in progress, and sets up another if a scenario is given. */
export function startRace(scenario?: Scenario): void {
  void currentRace.get()?.abandon()
  currentRace.set(scenario && new Race(scenario))
}
