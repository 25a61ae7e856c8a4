import type { StateMachine } from "../../kv/machine.js";
import type { Answer } from "../../transport/requests.js";
import type { CallOf } from "../call.js";
import type { PartitionContext } from "./context.js";
import { answerFromState } from "./queries.js";

interface Held {
  call: CallOf<"watch">;
  after: number;
}

/**
 * A leader's watchers. Each asks for the changes after its own revision, and is held until there are some. So nothing is
 * queued for a slow one: it falls behind in the history that the partition keeps anyway.
 */
export class Watches {
  readonly #context: PartitionContext;
  readonly #machine: StateMachine;
  #held: Held[] = [];
  #revision: number;

  constructor(context: PartitionContext, machine: StateMachine) {
    this.#context = context;
    this.#machine = machine;
    this.#revision = machine.head.revision;
  }

  submit(call: CallOf<"watch">, after: number): void {
    const held = { call, after };
    // A watch that starts from now learns at once which revision that is.
    if (!this.#maybeAnswer(held, call.request.after === null)) this.#held.push(held);
  }

  advance(): void {
    const { revision } = this.#machine.head;
    if (revision === this.#revision) return;
    this.#revision = revision;
    if (this.#held.length > 0) this.#held = this.#held.filter((held) => !this.#maybeAnswer(held, false));
  }

  tick(): void {
    const heldSinceMs = this.#context.now() - this.#context.tuning.watchHoldMs;
    this.#held = this.#held.filter((held) => held.call.arrivedAtMs > heldSinceMs || !this.#maybeAnswer(held, true));
  }

  release(answer: Answer): void {
    for (const { call } of this.#held.splice(0)) call.answer(answer);
  }

  #maybeAnswer(held: Held, isDue: boolean): boolean {
    const machine = this.#machine;
    const { head } = machine;
    const { call } = held;
    const answer = answerFromState(this.#context, () => {
      if (head.tombstone) return { type: "gone" };
      const changes = machine.changesAfter(held.after, call.request.start, call.request.end);
      return changes ?? { type: "compacted", floor: head.history.floor };
    });
    const hasNoNews = answer.type === "changes" && answer.changes.length === 0 && answer.revision >= head.revision;
    if (hasNoNews && !isDue) held.after = answer.revision;
    else call.answer(answer);
    return !hasNoNews || isDue;
  }
}
