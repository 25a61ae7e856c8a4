import type { ByteString } from "../../base/byte-string.js";
import { DPaxosError } from "../../base/errors.js";
import type { Command, Step, TransactionId } from "../../kv/commands.js";
import { transactionLimits } from "../../kv/limits.js";
import { keyOfId, type Prepared, type TwoPhaseRecords } from "../../kv/two-phase/records.js";
import type { Replication } from "../../paxos/replication.js";
import type { Answer } from "../../wire/requests.js";
import type { Writes } from "../data/writes.js";
import type { PartitionContext } from "../partition-context.js";
import type { NodePorts } from "../ports.js";

type Context = Pick<PartitionContext, "rpc" | "now" | "wallMs" | "soon" | "after" | "count" | "descriptor">;
type Ports = Pick<NodePorts, "backupFences" | "stuckTransactions">;
type Proposer = Pick<Writes, "propose" | "takeUnhurried">;
type Settle = Extract<Command, { type: "settle" }>;

const callMs = 2000;
const retryMs = 500;
/** Delivered commits are forgotten in the slot of the partition's next write, or in one of their own after this long. */
const forgetAfterMs = 1000;

/** Adds `item` to the list under `key`, up to what one step may carry. */
function collect<Item>(lists: Map<ByteString, Item[]>, key: ByteString, item: Item): void {
  const list = lists.get(key) ?? [];
  if (list.length < transactionLimits.idsPerStep) list.push(item);
  lists.set(key, list);
}

/**
 * Finishes transactions across partitions at a leader, with no help from their clients (rule 20). As a coordinator it
 * delivers each commit to the participants, and then forgets it. As a participant it asks the coordinator about a
 * transaction that has been prepared for too long.
 *
 * It acts only on what the log has decided, so it does no harm if the node has been deposed.
 */
export class Finisher {
  /**
   * Whether its last call has failed, and the partition is not to stay loaded for that: this leader is cut off from its quorum,
   * or the node has too many such waits. Its timer then brings it back.
   */
  mayRest = false;
  readonly #context: Context;
  readonly #node: Ports;
  readonly #replication: Replication;
  readonly #writes: Proposer;
  /** By transaction: when to ask its coordinator, and the participants that have yet to apply its commit. */
  readonly #askAtMs = new Map<ByteString, number>();
  readonly #undelivered = new Map<ByteString, Set<ByteString>>();
  /** The partitions that have a call on its way, or a pause after a failed one, with the commits that it delivers. */
  readonly #busy = new Map<ByteString, TransactionId[]>();
  #settle: Settle = { type: "settle", commits: [], aborts: [], delivered: [] };
  #isSettleDue = false;
  #isAwaited = false;
  /** Whether something has been put off since its partition was busy. */
  #hasPutOff = false;
  #forgetAtMs = Infinity;
  #seenChanges = -1;
  #wakeAtMs = Infinity;

  constructor(context: Context, node: Ports, replication: Replication, writes: Proposer) {
    this.#context = context;
    this.#node = node;
    this.#replication = replication;
    this.#writes = writes;
  }

  /** Whether no timer of its own is pending. Until then it is kept, so that the next transactions need no new one. */
  get isIdle(): boolean {
    return this.#wakeAtMs === Infinity;
  }

  /** With `isAwaited`, a deletion or a restore waits for the records to end. */
  advance(records: TwoPhaseRecords, isAwaited: boolean): void {
    this.#isAwaited = isAwaited;
    if (records.changes !== this.#seenChanges) {
      this.#seenChanges = records.changes;
      this.#hasPutOff = false;
      const nowMs = this.#context.now();
      if (records.commits.size + this.#undelivered.size > 0) this.#deliverCommits(records);
      if (records.prepared.size + this.#askAtMs.size > 0) this.#resolveOverdue(records, nowMs);
      if (nowMs >= this.#forgetAtMs) this.#isSettleDue = true;
      else this.#wakeAt(this.#forgetAtMs);
    }
    const settle = (this.#isSettleDue || isAwaited) && this.#replication.hasRoom ? this.#takeSettle() : undefined;
    if (settle) this.#writes.propose([settle]);
  }

  #takeSettle(): Settle | undefined {
    const settle = this.#settle;
    this.#isSettleDue = false;
    if (settle.commits.length + settle.aborts.length + settle.delivered.length === 0) return undefined;
    this.#settle = { type: "settle", commits: [], aborts: [], delivered: [] };
    this.#forgetAtMs = Infinity;
    this.#writes.takeUnhurried = undefined;
    if (settle.commits.length > 0) this.#node.backupFences.noteCommit();
    return settle;
  }

  #deliverCommits({ commits }: TwoPhaseRecords): void {
    for (const key of this.#undelivered.keys()) if (!commits.has(key)) this.#undelivered.delete(key);
    const due = new Map<ByteString, TransactionId[]>();
    for (const [key, { id, participants }] of commits) {
      const names = this.#undelivered.get(key) ?? new Set(participants);
      this.#undelivered.set(key, names);
      for (const name of names) {
        const isBusy = this.#busy.has(name);
        if (!isBusy) collect(due, name, id);
        else if (!this.#busy.get(name)?.includes(id)) this.#hasPutOff = true;
      }
    }
    for (const [name, ids] of due) {
      if (ids.length === transactionLimits.idsPerStep) this.#hasPutOff = true;
      this.#call(name, { kind: "deliver", commits: ids }, () => {
        for (const id of ids) this.#noteDelivered(id, name);
      });
    }
  }

  #noteDelivered(id: TransactionId, name: ByteString): void {
    const names = this.#undelivered.get(keyOfId(id));
    if (!names?.delete(name) || names.size > 0) return;
    if (this.#settle.delivered.push(id) > 1) return;
    this.#forgetAtMs = this.#context.now() + forgetAfterMs;
    this.#writes.takeUnhurried = () => this.#takeSettle();
  }

  /** A new leader does not wait again for a transaction that has had its time under an earlier one. */
  #resolveOverdue(records: TwoPhaseRecords, nowMs: number): void {
    const { prepared } = records;
    const waitMsOf = ({ holdMs }: Prepared): number =>
      records.areOlderThan(holdMs, this.#context.wallMs()) ? 0 : holdMs;
    for (const key of this.#askAtMs.keys()) if (!prepared.has(key)) this.#askAtMs.delete(key);
    const due = new Map<ByteString, Prepared[]>();
    for (const [key, each] of prepared) {
      const atMs = this.#askAtMs.get(key) ?? nowMs + waitMsOf(each);
      this.#askAtMs.set(key, atMs);
      if (atMs > nowMs) this.#wakeAt(atMs);
      else if (this.#busy.has(each.coordinator.name)) this.#hasPutOff = true;
      else collect(due, each.coordinator.name, each);
    }
    for (const [name, overdue] of due) {
      // A name may have belonged to several partitions. Each is asked about by itself.
      const coordinator = overdue[0]?.coordinator.id ?? 0;
      const ids = overdue.filter((each) => each.coordinator.id === coordinator).map(({ id }) => id);
      this.#call(name, { kind: "resolve", coordinator, ids }, (committed) => this.#noteResolved(ids, committed));
    }
  }

  #noteResolved(ids: TransactionId[], committed: boolean[]): void {
    for (const [index, id] of ids.entries()) {
      this.#context.count(committed[index] ? "transaction_resolved_commit" : "transaction_resolved_abort");
      (committed[index] ? this.#settle.commits : this.#settle.aborts).push(id);
      this.#askAtMs.set(keyOfId(id), Infinity);
    }
    this.#isSettleDue = true;
  }

  /** A partition that does not exist has been deleted, so it has nothing prepared and no commit to deliver. */
  #call(
    name: ByteString,
    step: Extract<Step, { kind: "deliver" | "resolve" }>,
    succeeded: (committed: boolean[]) => void,
  ): void {
    const context = this.#context;
    const stuck = this.#node.stuckTransactions;
    const partition = context.descriptor.name;
    const end = (): void => {
      this.#busy.delete(name);
      this.#seenChanges = -1;
    };
    const handle = (answer: Answer | DPaxosError): void => {
      if (answer instanceof DPaxosError || (answer.type !== "decided" && answer.type !== "absent")) {
        const cause = "message" in answer ? answer.message : `it has answered "${answer.type}"`;
        const waiting =
          step.kind === "deliver"
            ? ({ state: "committed", ids: step.commits } as const)
            : ({ state: "prepared", ids: step.ids } as const);
        this.mayRest = !stuck.add({ partition, waitsFor: name, cause, ...waiting }) || !this.#replication.reachesQuorum;
        context.after(retryMs, end);
        return;
      }
      this.mayRest = false;
      stuck.remove(partition, name);
      succeeded(answer.type === "decided" ? answer.committed : []);
      end();
    };
    this.#busy.set(name, step.kind === "deliver" ? step.commits : []);
    const options = { timeoutMs: callMs, follow: false };
    context.rpc.call(name, { type: "twoPhase", step }, options, (answer) => {
      const isDelivered = step.kind === "deliver" && !(answer instanceof DPaxosError) && answer.type === "decided";
      if (!isDelivered || this.#hasPutOff || this.#isAwaited || this.mayRest) {
        context.soon(() => handle(answer));
        return;
      }
      // Only forgetting is left, which is in no hurry. So the partition need not take a step now.
      stuck.remove(partition, name);
      succeeded([]);
      this.#busy.delete(name);
      this.#wakeAt(this.#forgetAtMs);
    });
  }

  /** Has the records looked at again at that time. */
  #wakeAt(atMs: number): void {
    if (atMs >= this.#wakeAtMs) return;
    this.#wakeAtMs = atMs;
    this.#context.after(atMs - this.#context.now() + 1, () => {
      if (this.#wakeAtMs === atMs) this.#wakeAtMs = Infinity;
      this.#seenChanges = -1;
    });
  }
}
