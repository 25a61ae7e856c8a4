import { ChangeIndex } from "../../kv/change-index.js";
import type { StateMachine } from "../../kv/state-machine.js";
import type { Answer } from "../../wire/requests.js";
import type { CallOf } from "../../wire/call.js";
import type { PartitionContext } from "../paxos-host.js";
import { answerFromState } from "./queries.js";
import type { TurnScheduler } from "../ports.js";

interface HeldWatch {
  call: CallOf<"watch">;
  after: number;
  /** The weight of the changes to other keys that `after` has passed, unknown to the watcher. */
  passedBytes: number;
}

/**
 * A leader's watchers. Each asks for the changes after its own revision, and is held until there are some. So nothing is
 * queued for a slow one: it falls behind in the history that the partition keeps anyway.
 */
export class Watches {
  readonly #context: PartitionContext;
  readonly #machine: StateMachine;
  readonly #scheduler: TurnScheduler;
  #held: HeldWatch[] = [];
  #revision: number;
  /** The last read of the history in this turn. Watchers that keep up all need the same one. */
  #lastRead: { slot: number; after: number; index: ChangeIndex } | undefined;

  constructor(context: PartitionContext, machine: StateMachine, scheduler: TurnScheduler) {
    this.#scheduler = scheduler;
    this.#context = context;
    this.#machine = machine;
    this.#revision = machine.head.revision;
  }

  submit(call: CallOf<"watch">, after: number): void {
    const { revision } = this.#machine.head;
    // The leader has passed the check of a linearizable read, so no copy can have shown a later revision. The watcher has
    // it from another history, and would miss every change up to it. A floor below its own revision tells it so.
    if (after > revision) {
      call.answer({ type: "compacted", floor: revision });
      return;
    }
    const held = { call, after, passedBytes: 0 };
    // A watch that starts from now learns at once which revision that is.
    if (this.#maybeAnswer(held, call.request.after === null)) return;
    this.#held.push(held);
    call.markWaiting?.();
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

  #maybeAnswer(held: HeldWatch, isDue: boolean): boolean {
    const { head } = this.#machine;
    const { call } = held;
    const answer = answerFromState(this.#context, () => {
      if (head.tombstone) return { type: "gone" };
      const index = this.#changesAfter(held.after);
      held.passedBytes += index?.bytes ?? 0;
      return index?.within(call.request.start, call.request.end) ?? { type: "compacted", floor: head.history.floor };
    });
    const hasNoNews = answer.type === "changes" && answer.changes.length === 0 && answer.revision >= head.revision;
    // The next leader knows only the revision that the watcher knows, so that must stay well within the history.
    const waits = hasNoNews && !isDue && held.passedBytes <= this.#context.tuning.historyBytes / 4;
    if (waits) held.after = answer.revision;
    else call.answer(answer);
    return !waits;
  }

  #changesAfter(after: number): ChangeIndex | undefined {
    const { slot } = this.#machine.head;
    if (this.#lastRead?.slot === slot && this.#lastRead.after === after) return this.#lastRead.index;
    const changes = this.#machine.changesAfter(after);
    if (!changes) return undefined;
    if (!this.#lastRead) this.#scheduler.soon(() => (this.#lastRead = undefined));
    this.#lastRead = { slot, after, index: new ChangeIndex(changes) };
    return this.#lastRead.index;
  }
}
