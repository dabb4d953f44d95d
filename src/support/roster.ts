/**
 * A collection whose members come and go with every request. A long-lived `Set` would not do: V8 leaves its
 * outgrown tables in the old generation, where they keep each member alive until the next full collection.
 */
export class Roster<Member> {
  readonly #slots: (Member | undefined)[] = []
  readonly #free: number[] = []

  get size(): number {
    return this.#slots.length - this.#free.length
  }

  /** Returns the slot to pass to `remove`, once. */
  add(member: Member): number {
    const slot = this.#free.pop() ?? this.#slots.length
    this.#slots[slot] = member
    return slot
  }

  remove(slot: number): void {
    this.#slots[slot] = undefined
    this.#free.push(slot)
  }

  *[Symbol.iterator](): Iterator<Member> {
    for (const member of this.#slots) if (member) yield member
  }
}
