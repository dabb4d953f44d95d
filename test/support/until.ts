import { performance } from 'node:perf_hooks'
import { setTimeout as sleep } from 'node:timers/promises'

const PATIENCE_MS = 30_000

/**
 * Polls until `condition` is truthy, and returns its value. It orders a race by what PostgreSQL shows, never
 * by time. Unlike `vi.waitUntil`, it also works in the global set-up.
 */
export async function until(condition) {
  const deadline = performance.now() + PATIENCE_MS
  while (performance.now() < deadline) {
    const value = await condition()
    if (value) return value
    await sleep(3)
  }
  throw new Error(`This never came true: ${condition}`)
}
