import { ChangeIndex } from "../../kv/change-index.js";
import type { StateMachine } from "../../kv/state-machine.js";
import type { Answer } from "../../wire/requests.js";
import type { CallOf } from "../../wire/call.js";
import type { PartitionContext } from "../partition-context.js";
import type { KvLeader } from "../paxos-state-machine.js";
import { answerFromState, type QueryContext } from "./queries.js";
import type { TurnScheduler } from "../ports.js";

type Context = QueryContext & Pick<PartitionContext, "now" | "tuning" | "clusterVersion" | "subscriptions">;

interface HeldWatch {
  call: CallOf<"watch">;
  after: number;
  /** The size of the changes to other keys that `after` has been moved past without telling the watcher. */
  passedBytes: number;
}

/**
 * Serves watches at the leader. Each call asks for the changes after a revision. A watcher that is up to date gets a
 * subscription if it asks for one (`node/watches/`), and otherwise its call is held until there are changes.
 * Nothing is queued for a slow watcher: it falls behind in the history that the partition keeps anyway.
 */
export class Watches {
  readonly #context: Context;
  readonly #leader: KvLeader;
  readonly #machine: StateMachine;
  readonly #scheduler: TurnScheduler;
  #held: HeldWatch[] = [];
  #revision: number;
  /** The last read of the history in this turn. Watchers that keep up all need the same one. */
  #lastRead: { slot: number; after: number; index: ChangeIndex } | undefined;

  constructor(context: Context, leader: KvLeader, scheduler: TurnScheduler) {
    const { machine } = leader;
    this.#leader = leader;
    this.#scheduler = scheduler;
    this.#context = context;
    this.#machine = machine;
    this.#revision = machine.head.revision;
  }

  get isIdle(): boolean {
    return this.#held.length === 0 && !this.#lastRead;
  }

  submit(call: CallOf<"watch">, after: number): void {
    const { revision } = this.#machine.head;
    // The call has passed the check of a linearizable read, so no copy can have shown a later revision. The watcher's
    // revision must come from another history, and it would miss every change up to it. It can tell from this answer,
    // whose `floor` (the oldest revision to watch from) is below its own revision.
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

  /** Answers the watch if it has changes or `isDue` is set. Returns whether it did. */
  #maybeAnswer(held: HeldWatch, isDue: boolean): boolean {
    const { head } = this.#machine;
    const { call } = held;
    const { subscriptions, clusterVersion } = this.#context;
    const wantsSubscription = call.request.subscribe === true && clusterVersion >= 2;
    const answer = answerFromState(this.#context, () => {
      if (head.tombstone) return { type: "gone" };
      if (wantsSubscription) subscriptions.update(call.request.partition, this.#leader);
      const index = this.#changesAfter(held.after);
      held.passedBytes += index?.bytes ?? 0;
      return index?.within(call.request.start, call.request.end) ?? { type: "compacted", floor: head.history.floor };
    });
    const isUpToDate = answer.type === "changes" && answer.revision >= head.revision;
    if (wantsSubscription && isUpToDate && subscriptions.subscribe(call, this.#leader, answer)) return true;
    const hasNoNews = isUpToDate && answer.changes.length === 0;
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
