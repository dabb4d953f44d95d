import { createHash } from 'node:crypto'

/** Whole numbers below a bound, fixed by the seed and the stream's name, whatever order streams are used in. */
export function randomStream(seed: number, name: string) {
  let draws = 0
  return (bound: number) =>
    createHash('sha256').update(`${seed} ${name} ${draws++}`).digest().readUInt32BE() % bound
}
