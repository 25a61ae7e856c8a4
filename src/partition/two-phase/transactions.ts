import type { ClientCommand } from "../../kv/commands.js";
import type { StateMachine } from "../../kv/state-machine.js";
import { footprintOf } from "../../kv/two-phase/holds.js";
import type { Replication } from "../../paxos/replication.js";
import { holdMsMax, unavailable, type Call, type CallOf } from "../../wire/call.js";
import type { Answer } from "../../wire/requests.js";
import type { WriteCall } from "../data/pending-writes.js";
import type { Writes } from "../data/writes.js";
import type { PartitionContext } from "../partition-context.js";
import { Finisher } from "./finisher.js";
import { HeldCalls } from "./held-calls.js";
import { footprintOfRead } from "./held-reads.js";
import { Reservations } from "./reservations.js";

type Context = Pick<PartitionContext, "rpc" | "now" | "soon" | "after" | "count">;

const heldMessage = "it waits for a transaction across partitions that is not decided yet";

/**
 * A leader's part in transactions across partitions (rule 20). It has calls wait for held keys, keeps reservations, and
 * finishes what is prepared or committed here. It exists only while there is any of that.
 */
export class Transactions {
  readonly #context: Context;
  readonly #machine: StateMachine;
  readonly #writes: Writes;
  readonly #held: HeldCalls;
  readonly #reservations = new Reservations();
  readonly #finisher: Finisher;
  #seenChanges = -1;
  /** Until this time a deletion or a restore is waiting, and no new transaction is taken. */
  #closingUntilMs = -Infinity;

  constructor(context: Context, replication: Replication, machine: StateMachine, writes: Writes) {
    this.#context = context;
    this.#machine = machine;
    this.#writes = writes;
    this.#held = new HeldCalls(context);
    this.#finisher = new Finisher(context, replication, writes);
  }

  get isIdle(): boolean {
    const isClosing = this.#context.now() < this.#closingUntilMs;
    return !this.#machine.head.twoPhase && this.#held.isIdle && this.#reservations.isIdle && !isClosing;
  }

  /** Whether the partition must stay loaded. */
  get isBusy(): boolean {
    return this.#machine.head.twoPhase !== undefined && !this.#finisher.hasFailed;
  }

  advance(): void {
    const { records } = this.#machine;
    this.#finisher.advance(records);
    if (records.changes === this.#seenChanges) return;
    this.#seenChanges = records.changes;
    this.#held.retry();
  }

  /** Returns whether the read must wait for a decision. `serve` is called then, unless the call has been answered. */
  holdRead(call: CallOf<"read" | "list">, serve: () => void): boolean {
    const footprint = footprintOfRead(call);
    const isBlocked = (): boolean => this.#machine.records.holds.blocks(footprint);
    if (!isBlocked()) return false;
    this.#wait(call, isBlocked, serve);
    return true;
  }

  /**
   * Has a backup wait for the transactions that are prepared now, since their clients may have been answered already. It does
   * not wait for later ones, which could go on for ever.
   */
  holdExport(call: Call, serve: () => void): void {
    const { prepared } = this.#machine.records;
    const awaited = [...prepared.keys()];
    if (awaited.length === 0) serve();
    else this.#wait(call, () => awaited.some((key) => prepared.has(key)), serve);
  }

  /** Takes a write that its slot has refused for a held key, and proposes it again once that is free. */
  holdWrite(call: WriteCall, command: ClientCommand): void {
    const machine = this.#machine;
    if (command.type !== "write") this.#closingUntilMs = this.#context.now() + 2 * holdMsMax;
    this.#wait(
      call,
      () => machine.isHeld(command),
      () => this.#writes.submit(call),
    );
  }

  /**
   * Proposes a write. One that meets a reservation waits a little. A step of a transaction cannot wait, since its other
   * partitions hold keys. It is refused through the log, where an earlier attempt that has succeeded keeps its result.
   */
  submitWrite(call: WriteCall): void {
    const { client, request } = call;
    const part = request.type === "twoPhase" ? ("part" in request.step ? request.step.part : undefined) : request;
    const keys = part && "ops" in part ? footprintOf(part).writes : [];
    const isBlocked = (): boolean => this.#reservations.blocks(client, keys);
    const resume = (): void => this.#writes.submit(call);
    if (request.type === "twoPhase")
      this.#writes.submit(call, isBlocked() || this.#context.now() < this.#closingUntilMs);
    else if (isBlocked()) this.#held.add({ call, isBlocked, resume, giveUp: resume });
    else resume();
  }

  reserve(call: CallOf<"reserve">): void {
    const context = this.#context;
    const { forMs } = call.request;
    const expire = (): void => {
      this.#reservations.expire(context.now());
      this.#held.retry();
    };
    this.#reservations.set(call, context.now());
    if (forMs === 0) expire();
    else context.after(forMs + 1, expire);
    call.answer({ type: "reserved" });
  }

  release(answer: Answer): void {
    this.#held.release(answer);
  }

  #wait(call: Call, isBlocked: () => boolean, resume: () => void): void {
    this.#context.count("call_held_for_transaction");
    this.#held.add({ call, isBlocked, resume, giveUp: () => call.answer(unavailable(heldMessage)) });
  }
}
