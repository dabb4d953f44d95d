/** A trace, as the gateway sends it. */

export interface Statement {
  sql: string
  parameters: unknown[]
  path?: string | (string | number)[]
  table?: string
  reason?: string
  rowLock?: 'shared' | 'exclusive' | 'delete'
  level?: string
  timeout?: number
  rows?: number
}

export interface Batch {
  ms: number
  queuedMs: number
  statements: Statement[]
}

export interface Trace {
  attempts: { roundTrips: number; error?: string; batches: Batch[] }[]
}
