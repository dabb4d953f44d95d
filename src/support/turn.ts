/** With more at once, PostgreSQL would idle while the gateway works, and then the gateway while PostgreSQL does. */
const MOST_TOGETHER = 5

let turn: { over: Promise<void>; waiting: number } | undefined

/**
 * Resolves once the event loop has read all that has arrived. Those who wait for it then go on together, so that
 * the processor has each stage's code at hand for all of them. Otherwise each request's write would wake PostgreSQL
 * or a client in the middle of the others' work. An idle server loses no time by it.
 */
export function nextTurn(): Promise<void> {
  if (!turn || turn.waiting >= MOST_TOGETHER) {
    const over = new Promise<void>((resolve) => {
      setImmediate(() => {
        if (turn?.over === over) turn = undefined
        resolve()
      })
    })
    turn = { over, waiting: 0 }
  }
  turn.waiting++
  return turn.over
}
