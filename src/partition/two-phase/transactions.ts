import type { ClientCommand } from "../../kv/commands.js";
import type { StateMachine } from "../../kv/state-machine.js";
import { footprintOf } from "../../kv/two-phase/holds.js";
import type { Replication } from "../../paxos/replication.js";
import { holdMsMax, unavailable, withRequest, type Call, type CallOf } from "../../wire/call.js";
import type { Answer, RequestOf } from "../../wire/requests.js";
import type { WriteCall } from "../data/pending-writes.js";
import type { Writes } from "../data/writes.js";
import type { PartitionContext } from "../partition-context.js";
import type { NodePorts } from "../ports.js";
import { Finisher } from "./finisher.js";
import { HeldCalls } from "./held-calls.js";
import { footprintOfRead } from "./held-reads.js";
import { ReaderAllowance, readerHoldMsMax } from "./reader-allowance.js";
import { Reservations } from "./reservations.js";

type Context = Pick<PartitionContext, "rpc" | "now" | "wallMs" | "soon" | "after" | "count" | "descriptor" | "cluster">;
type Ports = Pick<NodePorts, "backupFences" | "stuckTransactions">;

const heldMessage = "it waits for a transaction across partitions that is not decided yet";

/**
 * A leader's part in transactions across partitions (rule 20). It has calls wait for held keys, keeps reservations, and
 * finishes what is prepared or committed here. It exists only while there is any of that.
 */
export class Transactions {
  readonly #context: Context;
  readonly #fences: Ports["backupFences"];
  readonly #machine: StateMachine;
  readonly #writes: Writes;
  readonly #held: HeldCalls;
  readonly #reservations = new Reservations();
  readonly #readers: ReaderAllowance;
  readonly #finisher: Finisher;
  #seenChanges = -1;
  /** Until this time a deletion or a restore is waiting, and no new transaction is taken. */
  #closingUntilMs = -Infinity;

  constructor(context: Context, node: Ports, replication: Replication, machine: StateMachine, writes: Writes) {
    this.#context = context;
    this.#fences = node.backupFences;
    this.#machine = machine;
    this.#writes = writes;
    this.#held = new HeldCalls(context);
    this.#readers = new ReaderAllowance(context, machine, this.#reservations);
    this.#finisher = new Finisher(context, node, replication, writes);
  }

  get isIdle(): boolean {
    if (this.#machine.head.twoPhase || !this.#held.isIdle || !this.#reservations.isIdle) return false;
    return this.#context.now() >= this.#closingUntilMs && this.#readers.isFull && this.#finisher.isIdle;
  }

  /** Whether the partition must stay loaded. */
  get isBusy(): boolean {
    return this.#machine.head.twoPhase !== undefined && !this.#finisher.mayRest;
  }

  advance(): void {
    const { records } = this.#machine;
    this.#finisher.advance(records, this.#context.now() < this.#closingUntilMs);
    if (records.changes === this.#seenChanges) return;
    this.#seenChanges = records.changes;
    this.#readers.update();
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
    const mayWait = !this.#reservations.isIdle || this.#context.cluster.membership.users !== undefined;
    const keys = mayWait && part && "ops" in part ? footprintOf(part).writes : [];
    this.#readers.noteWrite(keys);
    const isBlocked = (): boolean => this.#reservations.blocks(client, keys);
    const resume = (): void => this.#writes.submit(call);
    if (request.type === "twoPhase") this.#submitStep(call, request, isBlocked);
    else if (isBlocked()) this.#held.add({ call, isBlocked, resume, giveUp: resume });
    else resume();
  }

  /** Answers once no older reservation is in the way of the transaction's writes. Its own time counts from then. */
  reserve(call: CallOf<"reserve">): void {
    const { forMs, footprint } = call.request;
    const isBlocked = (): boolean => this.#reservations.blocks(call.client, footprint.writes);
    const grant = (): void => {
      if (this.#reservations.has(call)) this.#setReservation(call, forMs);
      call.answer({ type: "reserved" });
    };
    this.#setReservation(call, forMs === 0 ? 0 : forMs + holdMsMax);
    if (isBlocked()) this.#held.add({ call, isBlocked, resume: grant, giveUp: grant });
    else grant();
  }

  release(answer: Answer): void {
    this.#held.release(answer);
  }

  #setReservation(call: CallOf<"reserve">, forMs: number): void {
    const context = this.#context;
    const expire = (): void => {
      this.#reservations.expire(context.now());
      this.#readers.update();
      this.#held.retry();
    };
    const isReaders = this.#readers.isReader(call.client);
    this.#reservations.set(call, context.now(), isReaders && this.#readers.isUsedUp ? 0 : forMs, isReaders);
    if (forMs === 0) expire();
    else context.after(forMs + 1, expire);
  }

  /** A step that could put a transaction into a running backup first waits until that has this partition. */
  #submitStep(call: WriteCall, request: RequestOf<"twoPhase">, isReserved: () => boolean): void {
    const [context, fences] = [this.#context, this.#fences];
    const { name } = context.descriptor;
    const { step, stamp } = request;
    const isSharedCommit = step.kind === "commit" && step.participants.length > 0;
    if (isSharedCommit && fences.refuses(stamp, [name, ...step.participants])) {
      this.#writes.submit(call, true);
    } else if ((isSharedCommit || step.kind === "prepare") && fences.keepsBack(name)) {
      context.count("call_held_for_backup");
      this.#held.add({
        call,
        isBlocked: () => fences.keepsBack(name),
        resume: () => this.#submitStep(call, request, isReserved),
        giveUp: () => call.answer(unavailable("it waits for a backup to copy the partition")),
      });
      fences.want(name, () => context.soon(() => this.#held.retry()));
    } else if (step.kind === "prepare" && this.#readers.isReader(call.client)) {
      const yields = this.#readers.isUsedUp;
      if (yields) context.count("reader_turned_away");
      const brief = { ...request, step: { ...step, holdMs: Math.min(step.holdMs, readerHoldMsMax) } };
      this.#writes.submit(withRequest(call, brief), yields || context.now() < this.#closingUntilMs);
    } else {
      if (isSharedCommit || step.kind === "deliver") fences.noteCommit();
      this.#writes.submit(call, isReserved() || context.now() < this.#closingUntilMs);
    }
  }

  #wait(call: Call, isBlocked: () => boolean, resume: () => void): void {
    this.#context.count("call_held_for_transaction");
    this.#held.add({ call, isBlocked, resume, giveUp: () => call.answer(unavailable(heldMessage)) });
  }
}
