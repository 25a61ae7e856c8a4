import type { ClientCommand, Command, Outcome, Refusal } from "../../kv/commands.js";
import { encode } from "../../kv/encoding.js";
import { weightOf, weightOfEntries } from "../../kv/limits.js";
import { shortenBatch } from "../../kv/short-forms.js";
import type { Leader } from "../../protocol/leader.js";
import type { Answer } from "../../transport/requests.js";
import { unavailable, type Call, type CallOf } from "../call.js";
import type { PartitionContext } from "./context.js";

interface Waiter {
  command: ClientCommand;
  /** The attempts of this write that wait here; none once it has its result. */
  calls: Call[];
  proposed: boolean;
}

function keyOf({ client, sequence }: { client: string; sequence: number }): string {
  return `${client} ${sequence}`;
}

export type WriteCall = CallOf<"write" | "destroy" | "load">;

export const loading = "the partition is being restored; if no restore runs, run it again or delete the partition";

function commandOf({ client, request }: WriteCall): ClientCommand {
  const { sequence, stamp, released } = request;
  if (request.type === "load") {
    const { ticket, index, mode, floor, entries, last } = request;
    return { type: "load", client, sequence, stamp, released, ticket, index, mode, floor, entries, last };
  }
  if (request.type === "destroy") return { type: "destroy", client, sequence, stamp, released };
  return { type: "write", client, sequence, stamp, released, checks: request.checks, ops: request.ops };
}

/** A leader's writes. All that are ready go into one slot, several slots are in flight, and none waits on a timer. */
export class Writes {
  readonly #context: PartitionContext;
  readonly #leader: Leader;
  readonly #waiters = new Map<string, Waiter>();
  #queue: Waiter[] = [];
  #scheduled = false;

  constructor(context: PartitionContext, leader: Leader) {
    this.#context = context;
    this.#leader = leader;
  }

  submit(call: WriteCall): void {
    const command = commandOf(call);
    const key = keyOf(command);
    const waiter = this.#waiters.get(key);
    if (waiter) {
      waiter.calls.push(call);
      return;
    }
    const fresh = { command, calls: [call], proposed: false };
    this.#waiters.set(key, fresh);
    this.#queue.push(fresh);
  }

  /** Proposes commands in a slot of their own, and returns that slot. */
  propose(commands: Command[]): number {
    const context = this.#context;
    const { clientsMax, historyBytes } = context.tuning;
    const batch = { timeMs: context.wallMs(), clientsMax, historyBytes, commands };
    this.#leader.propose([encode(shortenBatch(batch))]);
    return this.#leader.last;
  }

  advance(): void {
    if (this.#scheduled || this.#queue.length === 0 || !this.#leader.hasRoom) return;
    this.#scheduled = true;
    this.#context.soon(() => this.#flush());
  }

  /** A command was applied. It may be a copy from an earlier leader, whose result is just as good. */
  report(command: ClientCommand, outcome: Outcome | Refusal): void {
    const key = keyOf(command);
    const waiter = this.#waiters.get(key);
    if (!waiter) return;
    this.#waiters.delete(key);
    const answer = this.#answerFor(outcome);
    for (const call of waiter.calls.splice(0)) call.answer(answer);
  }

  /** Sends every waiting write away. One that was proposed may still be chosen, which its client must know. */
  release(answer: (doubtful: boolean) => Answer): void {
    for (const { calls, proposed } of this.#waiters.values()) for (const call of calls) call.answer(answer(proposed));
    this.#waiters.clear();
    this.#queue = [];
  }

  #answerFor(outcome: Outcome | Refusal): Answer {
    if (outcome.type === "crowded") return { type: "overloaded", message: "its slot had too much else to do" };
    if (outcome.type === "loading") return unavailable(loading);
    if (outcome.type !== "badStamp") return outcome;
    this.#context.count("retry_refused");
    return { type: "badStamp", stamp: Math.max(outcome.stampFloor + 1, this.#context.wallMs()) };
  }

  #flush(): void {
    this.#scheduled = false;
    while (this.#queue.length > 0 && this.#leader.hasRoom) {
      const commands: ClientCommand[] = [];
      let taken = 0;
      let bytes = 0;
      for (const waiter of this.#queue) {
        if (bytes >= this.#context.tuning.batchBytesMax) break;
        taken++;
        if (waiter.calls.length === 0) continue;
        waiter.proposed = true;
        const { command } = waiter;
        commands.push(command);
        bytes +=
          command.type === "write"
            ? weightOf(command)
            : command.type === "load"
              ? weightOfEntries(command.entries)
              : 100;
      }
      this.#queue = this.#queue.slice(taken);
      if (commands.length > 0) this.propose(commands);
    }
  }
}
