import type { Remembered } from '../../transaction/memory.ts'
import type { Row } from '../../transaction/row.ts'

type Correct = (version: string) => void

/** The last `_version` that a reply shows for a row has to be the one that is valid after the commit. */
export class ShownVersions {
  readonly #last = new Map<Remembered, { root: unknown; places: Correct[] }>()

  /** `root` is the root field that shows it. `correct` overwrites it in the reply. */
  note({ remembered }: Row, root: unknown, correct: Correct): void {
    if (!remembered) return
    const last = this.#last.get(remembered)
    if (last && last.root === root) last.places.push(correct)
    else this.#last.set(remembered, { root, places: [correct] })
  }

  /** Call it once the commit's own statements have answered. */
  correct(): void {
    for (const [{ latest }, { places }] of this.#last) {
      if (latest !== undefined) for (const correct of places) correct(latest)
    }
  }
}
