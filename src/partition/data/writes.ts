import type { ClientCommand, Command, Outcome, Refusal } from "../../kv/commands.js";
import { sizeOfCommand, costOfCommand } from "../../kv/cost.js";
import { encode } from "../../base/encoding.js";
import type { Head } from "../../kv/head.js";
import { compactBatch } from "../../kv/compact-codec.js";
import { withExpiryMoved } from "../../kv/state-rows.js";
import type { Replication } from "../../paxos/replication.js";
import type { Answer } from "../../wire/requests.js";
import { unavailable, type Call, type CallOf } from "../../wire/call.js";
import type { PartitionContext } from "../partition-context.js";
import type { PartitionTime } from "./partition-time.js";

type Context = Pick<PartitionContext, "tuning" | "clusterVersion" | "wallMs" | "count" | "soon">;

interface PendingWrite {
  command: ClientCommand;
  /** The attempts of this write that wait here; none once it has its result. */
  calls: Call[];
  proposed: boolean;
}

function keyOf({ client, sequence }: { client: string; sequence: number }): string {
  return `${client} ${sequence}`;
}

export type WriteCall = CallOf<"write" | "destroy" | "load">;

/** The error message for a call that arrives in the middle of a restore. */
export const restoringMessage =
  "the partition is being restored; if no restore runs, run it again or delete the partition";

function commandOf({ client, request }: WriteCall, time: PartitionTime): ClientCommand {
  const { sequence, stamp, released } = request;
  if (request.type === "load") {
    const { ticket, index, mode, floor, last } = request;
    const entries = withExpiryMoved(request.entries, time.aheadOfWallMs);
    return { type: "load", client, sequence, stamp, released, ticket, index, mode, floor, entries, last };
  }
  if (request.type === "destroy") return { type: "destroy", client, sequence, stamp, released };
  return { type: "write", client, sequence, stamp, released, checks: request.checks, ops: request.ops };
}

/**
 * Batches and proposes writes at the leader. All that are ready go into one slot, several slots can be in flight, and
 * no write waits for a timer.
 */
export class Writes {
  readonly #context: Context;
  readonly #replication: Replication;
  readonly #head: Head;
  readonly #time: PartitionTime;
  /** The slots of clients' commands that are not chosen yet, with what each is expected to cost. */
  readonly #inFlight: { slot: number; cost: number }[] = [];
  readonly #pending = new Map<string, PendingWrite>();
  #queue: PendingWrite[] = [];
  #scheduled = false;

  constructor(context: Context, replication: Replication, head: Head, time: PartitionTime) {
    this.#context = context;
    this.#replication = replication;
    this.#head = head;
    this.#time = time;
  }

  submit(call: WriteCall): void {
    const command = commandOf(call, this.#time);
    const key = keyOf(command);
    const write = this.#pending.get(key);
    if (write) {
      write.calls.push(call);
      return;
    }
    const fresh = { command, calls: [call], proposed: false };
    this.#pending.set(key, fresh);
    this.#queue.push(fresh);
  }

  /** Proposes commands in a slot of their own, and returns that slot. */
  propose(commands: Command[]): number {
    const context = this.#context;
    const { clientsMax, historyBytes } = context.tuning;
    const { timeMs, correctionMs } = this.#time.stamp();
    const version = context.clusterVersion >= 2 ? (2 as const) : undefined;
    const batch = { version, timeMs, correctionMs, clientsMax, historyBytes, commands };
    this.#replication.propose([encode(compactBatch(batch))]);
    return this.#replication.lastSlot;
  }

  advance(): void {
    if (this.#scheduled || this.#queue.length === 0 || !this.#hasRoom) return;
    this.#scheduled = true;
    this.#context.soon(() => this.#flush());
  }

  /**
   * Answers the calls that wait for a command that has been applied. An earlier leader may have proposed it, and the
   * result is just as valid.
   */
  report(command: ClientCommand, outcome: Outcome | Refusal): void {
    const key = keyOf(command);
    const write = this.#pending.get(key);
    if (!write) return;
    this.#pending.delete(key);
    const answer = this.#answerFor(outcome);
    for (const call of write.calls.splice(0)) call.answer(answer);
  }

  /**
   * Answers every waiting write with an error or a redirect. One that was proposed may still be chosen, so its answer
   * is `doubtful`.
   */
  release(answer: (doubtful: boolean) => Answer): void {
    for (const { calls, proposed } of this.#pending.values()) for (const call of calls) call.answer(answer(proposed));
    this.#pending.clear();
    this.#queue = [];
  }

  #answerFor(outcome: Outcome | Refusal): Answer {
    if (outcome.type === "crowded") return { type: "overloaded", message: "its slot had too much else to do" };
    if (outcome.type === "loading") return unavailable(restoringMessage);
    if (outcome.type !== "badStamp") return outcome;
    this.#context.count("retry_refused");
    return { type: "badStamp", stamp: Math.max(outcome.stampFloor + 1, this.#context.wallMs()) };
  }

  /**
   * Whether another slot may be proposed. The cost in flight is bounded, because all those slots may be chosen at once
   * and applied in one turn (rule 22).
   */
  get #hasRoom(): boolean {
    const inFlight = this.#inFlight;
    while ((inFlight[0]?.slot ?? Infinity) <= this.#replication.term.chosen) inFlight.shift();
    const cost = inFlight.reduce((sum, slot) => sum + slot.cost, 0);
    return this.#replication.hasRoom && cost < 2 * this.#context.tuning.turnCostMax;
  }

  #flush(): void {
    const { batchBytesMax, turnCostMax } = this.#context.tuning;
    this.#scheduled = false;
    while (this.#queue.length > 0 && this.#hasRoom) {
      const commands: ClientCommand[] = [];
      let [taken, bytes, cost] = [0, 0, 0];
      for (const write of this.#queue) {
        if (bytes >= batchBytesMax || cost >= turnCostMax / 4) break;
        taken++;
        if (write.calls.length === 0) continue;
        write.proposed = true;
        commands.push(write.command);
        bytes += sizeOfCommand(write.command);
        cost += costOfCommand(write.command, this.#head);
      }
      this.#queue = this.#queue.slice(taken);
      if (commands.length > 0) this.#inFlight.push({ slot: this.propose(commands), cost });
    }
  }
}
