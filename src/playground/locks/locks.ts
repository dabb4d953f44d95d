import { post } from '../client.ts'

export interface LiveTransaction {
  id: string
  open: boolean
  external: boolean
  label: string | null
  role: string | null
  pid: number | null
  ageMs: number
  rowCount: number
  rows: { table: string; key: unknown; level: string; rowLocked: boolean; written: boolean }[]
  waiting: { table: string | null; key: unknown; ms: number; inGateway: boolean; blockedBy: string[] } | null
}

const LOCKS = `query Locks { _locks {
  id open external label role pid ageMs rowCount
  rows { table key level rowLocked written }
  waiting { table key ms inGateway blockedBy }
} }`

export const fetchLocks = () => post<{ _locks: LiveTransaction[] }>({ query: LOCKS })

export const rollBack = (id: string) =>
  post({ query: 'mutation RollBack($id: ID!) { _rollback(id: $id) }', variables: { id } })

/** Calls `look` again and again, one call at a time, until the function that it returns is called. */
export function poll(ms: number, look: () => Promise<void>): () => void {
  let stopped = false
  async function turn() {
    if (stopped) return
    await look()
    setTimeout(turn, ms)
  }
  setTimeout(turn)
  return () => {
    stopped = true
  }
}
