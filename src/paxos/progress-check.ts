import { assert } from "../base/invariants.js";
import type { StateMachine } from "./ports.js";

/** Asserts after each step that a copy's state has only moved forward, and only by applying slots. */
export class ProgressCheck {
  #machine: StateMachine | undefined;
  #slot = 0;
  #revision = 0;

  check(machine: StateMachine | undefined): void {
    const slot = machine?.appliedSlot ?? 0;
    const revision = machine?.revision ?? 0;
    // A copy that is damaged or dropped begins again from nothing.
    if (machine && (machine === this.#machine || slot > 0)) {
      assert(slot >= this.#slot, "a copy's applied slot never goes back");
      assert(revision >= this.#revision, "a partition's revision never goes back");
      const isUnchanged = revision === this.#revision || machine !== this.#machine;
      assert(slot > this.#slot || isUnchanged, "only a slot changes a partition's revision");
    }
    this.#machine = machine;
    this.#slot = slot;
    this.#revision = revision;
  }
}
