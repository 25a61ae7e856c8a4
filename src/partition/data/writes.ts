import type { ClientCommand, Command, Outcome, Refusal, RestorePiece } from "../../kv/commands.js";
import { sizeOfCommand, costOfCommand } from "../../kv/cost.js";
import type { Head } from "../../kv/head.js";
import { needsVersion2 } from "../../kv/operations.js";
import { encodeSlot } from "../../kv/slot-codec.js";
import { withExpiryMoved } from "../../kv/state-rows.js";
import type { Replication } from "../../paxos/replication.js";
import type { Answer } from "../../wire/requests.js";
import { unavailable } from "../../wire/call.js";
import type { PartitionContext } from "../partition-context.js";
import type { PartitionTime } from "./partition-time.js";
import { PendingWrites, type PendingWrite, type WriteCall } from "./pending-writes.js";
import { reservedPrefix } from "../../kv/limits.js";
import { withFeedCommands } from "./feeds.js";

type Context = Pick<
  PartitionContext,
  "tuning" | "cluster" | "descriptor" | "feeds" | "clusterVersion" | "wallMs" | "count" | "proposeSoon"
>;

/** With this many writes in flight, a partition counts as busy, and its next slot waits until it is worth its cost. */
const busyWritesMin = 32;

function answerAll({ call, retries }: PendingWrite, answer: Answer): void {
  call.answer(answer);
  if (retries) for (const retry of retries) retry.answer(answer);
}

type Reported = Exclude<Outcome | Refusal, { type: "held" }>;

/** The error message for a call that arrives in the middle of a restore. */
export const restoringMessage =
  "the partition is being restored; if no restore runs, run it again or delete the partition";

function isOfVersion2(command: ClientCommand): boolean {
  return command.type === "twoPhase" || (command.type === "write" && needsVersion2(command));
}

const backupOfVersion2 = 'the backup holds data that needs version 2 of the cluster; see "dpaxos upgrade status"';

function hasReservedKeys({ entries }: RestorePiece): boolean {
  return entries.some(([key]) => key.startsWith(reservedPrefix));
}

function commandOf({ client, request }: WriteCall, time: PartitionTime, yields: boolean): ClientCommand {
  const { sequence, stamp, released } = request;
  if (request.type === "load") {
    const { ticket, index, mode, floor, last } = request;
    const entries = withExpiryMoved(request.entries, time.aheadOfWallMs);
    return { type: "load", client, sequence, stamp, released, ticket, index, mode, floor, entries, last };
  }
  if (request.type === "twoPhase")
    return { type: "twoPhase", client, sequence, stamp, released, step: request.step, yields };
  if (request.type === "destroy") return { type: "destroy", client, sequence, stamp, released };
  const { checks, ops, origin, idempotency } = request;
  if (idempotency) return { type: "write", client, sequence, stamp, released, checks, ops, idempotency };
  // No client's own id has a tilde.
  return {
    type: "write",
    client: origin === undefined ? client : `~${origin}`,
    sequence,
    stamp,
    released,
    checks,
    ops,
  };
}

/**
 * Batches and proposes writes at the leader. All that are ready go into one slot, several slots can be in flight, and
 * no write waits for a timer.
 */
export class Writes {
  /** Gives a command that is in no hurry, to go first in the next slot of clients' writes. */
  takeUnhurried: (() => Command | undefined) | undefined;
  readonly #context: Context;
  readonly #replication: Replication;
  readonly #head: Head;
  readonly #time: PartitionTime;
  readonly #pending = new PendingWrites();
  /** The costly slots of clients' commands that are not chosen yet, with what each is expected to cost. */
  #costlySlots: { slot: number; cost: number }[] | undefined;
  #scheduled = false;

  constructor(context: Context, replication: Replication, head: Head, time: PartitionTime) {
    this.#context = context;
    this.#replication = replication;
    this.#head = head;
    this.#time = time;
  }

  /** With `yields`, a step of a transaction across partitions is to end in a conflict. */
  submit(call: WriteCall, yields = false): void {
    const command = commandOf(call, this.#time, yields);
    if (command.type === "write" && command.idempotency && this.#context.clusterVersion < 2)
      call.answer(unavailable('an idempotency key needs version 2 of the cluster; see "dpaxos upgrade status"'));
    else if (command.type === "load" && this.#context.clusterVersion < 2 && hasReservedKeys(command))
      call.answer({ type: "refused", code: "INVALID_ARGUMENT", message: backupOfVersion2 });
    else if (this.#context.clusterVersion < 2 && isOfVersion2(command))
      call.answer(unavailable("the node has not heard that the cluster's version has risen"));
    else this.#pending.add(command, call);
  }

  /** Proposes commands in a slot of their own, and returns that slot. */
  propose(given: Command[]): number {
    const context = this.#context;
    const commands = withFeedCommands(context, this.#head, given);
    const { clientsMax, historyBytes } = context.tuning;
    const { timeMs, correctionMs } = this.#time.stamp();
    const version = context.clusterVersion >= 2 ? (2 as const) : undefined;
    const batch = { version, timeMs, correctionMs, clientsMax, historyBytes, commands };
    this.#replication.propose([encodeSlot(batch)]);
    return this.#replication.lastSlot;
  }

  advance(): void {
    if (this.#scheduled || !this.#isSlotDue) return;
    this.#scheduled = true;
    this.#context.proposeSoon();
  }

  /**
   * Answers the calls that wait for a command that has been applied. An earlier leader may have proposed it, and the
   * result is just as valid.
   */
  report(command: ClientCommand, outcome: Reported): void {
    const write = this.#pending.remove(command);
    if (write) answerAll(write, this.#answerFor(outcome));
  }

  /** Gives up the calls that wait for a command, unanswered. */
  take(command: ClientCommand): WriteCall[] {
    const write = this.#pending.remove(command);
    return write ? [write.call, ...(write.retries ?? [])] : [];
  }

  /**
   * Answers every waiting write with an error or a redirect. One that was proposed may still be chosen, so its answer
   * is `doubtful`.
   */
  release(answer: (doubtful: boolean) => Answer): void {
    for (const write of this.#pending.removeAll()) answerAll(write, answer(write.state === "proposed"));
  }

  #answerFor(outcome: Reported): Answer {
    if (outcome.type === "crowded") return { type: "overloaded", message: "its slot had too much else to do" };
    if (outcome.type === "loading") return unavailable(restoringMessage);
    if (outcome.type !== "badStamp") return outcome;
    this.#context.count("retry_refused");
    return { type: "badStamp", stamp: Math.max(outcome.stampFloor + 1, this.#context.wallMs()) };
  }

  /**
   * Whether the queued writes should be proposed now. At a busy partition they wait until they are half as many as those
   * in flight, which keeps slots large. They never wait where a commit takes a round trip between zones.
   */
  get #isSlotDue(): boolean {
    const { queuedCount, proposedCount } = this.#pending;
    if (queuedCount === 0) return false;
    const isSmall = proposedCount >= busyWritesMin && 2 * queuedCount < proposedCount;
    return !(isSmall && this.#commitsInOneZone) && this.#hasRoom;
  }

  get #commitsInOneZone(): boolean {
    return this.#replication.term.intent.groups.length === 1;
  }

  /**
   * Whether another slot may be proposed. The cost in flight is bounded, because all those slots may be chosen at once
   * and applied in one turn (rule 22).
   */
  get #hasRoom(): boolean {
    if (!this.#replication.hasRoom) return false;
    const slots = this.#costlySlots;
    if (!slots) return true;
    while ((slots[0]?.slot ?? Infinity) <= this.#replication.term.chosen) slots.shift();
    return slots.reduce((sum, { cost }) => sum + cost, 0) < 2 * this.#context.tuning.turnCostMax;
  }

  /** Proposes the queued writes. `advance` asks for this at the end of the turn. */
  flush(): void {
    this.#scheduled = false;
    while (this.#isSlotDue) this.#proposeQueued();
  }

  #proposeQueued(): void {
    const { batchBytesMax, turnCostMax, slotsInFlightMax } = this.#context.tuning;
    const unhurried = this.takeUnhurried?.();
    const commands: Command[] = unhurried ? [unhurried] : [];
    let bytes = 0;
    let cost = 0;
    while (bytes < batchBytesMax && cost < turnCostMax / 4) {
      const command = this.#pending.dequeue();
      if (!command) break;
      commands.push(command);
      bytes += sizeOfCommand(command);
      cost += costOfCommand(command, this.#head);
    }
    const slot = this.propose(commands);
    // Cheaper slots are not counted. All of them together add at most a sixteenth to the bound.
    if (cost * slotsInFlightMax > turnCostMax / 8) (this.#costlySlots ??= []).push({ slot, cost });
  }
}
