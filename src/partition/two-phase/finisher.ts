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

type Context = Pick<PartitionContext, "rpc" | "now" | "soon" | "after" | "count" | "descriptor">;
type Ports = Pick<NodePorts, "backupFences" | "stuckTransactions">;
type Settle = Extract<Command, { type: "settle" }>;

const callMs = 2000;
const retryMs = 500;
/** Commits are forgotten in the background, so several share a slot. */
const forgetAfterMs = 100;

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
   * Whether its last call has failed, and the node has too many such waits to keep this partition loaded as well. Its timer
   * then brings it back.
   */
  mayRest = false;
  readonly #context: Context;
  readonly #node: Ports;
  readonly #replication: Replication;
  readonly #writes: Pick<Writes, "propose">;
  /** By transaction: when to ask its coordinator, and the participants that have yet to apply its commit. */
  readonly #askAtMs = new Map<ByteString, number>();
  readonly #undelivered = new Map<ByteString, Set<ByteString>>();
  /** The partitions that have a call on its way, or a pause after a failed one. */
  readonly #busy = new Set<ByteString>();
  #settle: Settle = { type: "settle", commits: [], aborts: [], delivered: [] };
  #isSettleDue = false;
  #seenChanges = -1;
  #wakeAtMs = Infinity;

  constructor(context: Context, node: Ports, replication: Replication, writes: Pick<Writes, "propose">) {
    this.#context = context;
    this.#node = node;
    this.#replication = replication;
    this.#writes = writes;
  }

  advance(records: TwoPhaseRecords): void {
    if (records.changes !== this.#seenChanges) {
      this.#seenChanges = records.changes;
      this.#deliverCommits(records);
      this.#resolveOverdue(records, this.#context.now());
    }
    if (!this.#isSettleDue || !this.#replication.hasRoom) return;
    const settle = this.#settle;
    this.#settle = { type: "settle", commits: [], aborts: [], delivered: [] };
    this.#isSettleDue = false;
    if (settle.commits.length > 0) this.#node.backupFences.noteCommit();
    if (settle.commits.length + settle.aborts.length + settle.delivered.length > 0) this.#writes.propose([settle]);
  }

  #deliverCommits({ commits }: TwoPhaseRecords): void {
    for (const key of this.#undelivered.keys()) if (!commits.has(key)) this.#undelivered.delete(key);
    const due = new Map<ByteString, TransactionId[]>();
    for (const [key, { id, participants }] of commits) {
      const names = this.#undelivered.get(key) ?? new Set(participants);
      this.#undelivered.set(key, names);
      for (const name of names) if (!this.#busy.has(name)) collect(due, name, id);
    }
    for (const [name, ids] of due) {
      this.#call(name, { kind: "deliver", commits: ids }, () => {
        for (const id of ids) this.#noteDelivered(id, name);
      });
    }
  }

  #noteDelivered(id: TransactionId, name: ByteString): void {
    const names = this.#undelivered.get(keyOfId(id));
    if (!names?.delete(name) || names.size > 0) return;
    if (this.#settle.delivered.push(id) === 1) this.#context.after(forgetAfterMs, () => (this.#isSettleDue = true));
  }

  #resolveOverdue({ prepared }: TwoPhaseRecords, nowMs: number): void {
    for (const key of this.#askAtMs.keys()) if (!prepared.has(key)) this.#askAtMs.delete(key);
    const due = new Map<ByteString, Prepared[]>();
    for (const [key, each] of prepared) {
      const atMs = this.#askAtMs.get(key) ?? nowMs + each.holdMs;
      this.#askAtMs.set(key, atMs);
      if (atMs > nowMs) this.#wakeAt(atMs);
      else if (!this.#busy.has(each.coordinator.name)) collect(due, each.coordinator.name, each);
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
        this.mayRest = !stuck.add({ partition, waitsFor: name, cause, ...waiting });
        context.after(retryMs, end);
        return;
      }
      this.mayRest = false;
      stuck.remove(partition, name);
      succeeded(answer.type === "decided" ? answer.committed : []);
      end();
    };
    this.#busy.add(name);
    const options = { timeoutMs: callMs, follow: false };
    context.rpc.call(name, { type: "twoPhase", step }, options, (answer) => context.soon(() => handle(answer)));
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
