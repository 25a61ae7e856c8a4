import type { WorkBudget } from "../../base/work-budget.js";
import { isDirectoryId } from "../../model/descriptor.js";
import { isChanging } from "../../cluster/membership.js";
import { isRestoring } from "../../kv/head.js";
import { sizeOfEntries } from "../../kv/limits.js";
import { readAllEntries } from "../../kv/small-state.js";
import { withExpiryMoved } from "../../kv/state-rows.js";
import { isFault } from "../../partition/faults.js";
import { quorumsOf, verdictOfStranger, verdictOn } from "../../partition/operations/copy-claims.js";
import type { NodePorts } from "../../partition/ports.js";
import { Catalog } from "../../partition/stores/catalog.js";
import { loadedCopy, unloadedCopy, type Copy } from "../../partition/stores/stored-copy.js";
import { isWriteQuorum, type Intent } from "../../paxos/quorums.js";
import type { Epochs } from "../../paxos/replication.js";
import type { Claim, ExportedCopy, Verdict } from "../../wire/batched-export.js";
import type { CallOf } from "../../wire/call.js";
import type { KnownCluster } from "../known-cluster.js";
import type { Partitions } from "./partitions.js";

/** A larger partition is read from a snapshot, with requests of its own. */
const smallKeysMax = 1000;
const smallBytesMax = 128 * 1024;
/** After this long the node answers with what it has, well before the client would ask again. */
const workMsMax = 250;
/** Opening an unloaded copy costs about as much as this many rows. */
const unloadedCopyRows = 12;

type Ports = Pick<NodePorts, "boot" | "store" | "nodeSupport" | "clock" | "tuning" | "observer">;

/** Serves backups from many copies at once, as background work, and without loading a partition (rule 26). */
export class BatchedExports {
  readonly #ports: Ports;
  readonly #cluster: KnownCluster;
  readonly #partitions: Pick<Partitions, "loaded" | "stopped" | "table">;
  readonly #catalog: Catalog;

  constructor(ports: Ports, cluster: KnownCluster, partitions: Pick<Partitions, "loaded" | "stopped" | "table">) {
    this.#ports = ports;
    this.#cluster = cluster;
    this.#partitions = partitions;
    this.#catalog = new Catalog(ports.store, cluster);
  }

  handleExport(call: CallOf<"exportMany">): void {
    this.#work(
      call.request.partitions,
      ([id, knownSlot], budget) => this.#export(id, knownSlot, budget),
      null,
      (copies) => call.answer({ type: "exportedMany", node: this.#cluster.self, copies }),
    );
  }

  handleCheck(call: CallOf<"checkCopies">): void {
    const refusal: Verdict = [false, false];
    const check = (claim: Claim, budget: WorkBudget): Verdict => {
      const [id] = claim;
      const copy = this.#open(id, budget);
      if (copy) return verdictOn(claim, copy);
      return this.#catalog.infoOf(id) || this.#catalog.isPurged(id) ? refusal : verdictOfStranger(claim);
    };
    this.#work(call.request.claims, check, refusal, (verdicts) => call.answer({ type: "copiesChecked", verdicts }));
  }

  /**
   * Reads the items in order, until all are done or one answer is full. A damaged copy gives `ifFaulty`. The client then
   * takes the ordinary path, on which the partition is loaded and repaired.
   */
  #work<Item, Result>(
    items: Item[],
    read: (item: Item, budget: WorkBudget) => Result,
    ifFaulty: Result,
    done: (results: Result[]) => void,
  ): void {
    const { store, clock, tuning } = this.#ports;
    const deadlineMs = clock.monotonicMs() + workMsMax;
    const results: Result[] = [];
    let bytesLeft = tuning.chunkBytes;
    const step = (budget: WorkBudget): void => {
      for (const item of items.slice(results.length)) {
        const { bytes } = budget;
        try {
          results.push(read(item, budget));
        } catch (error) {
          if (!isFault(error)) throw error;
          results.push(ifFaulty);
        }
        budget.spend(1, 0);
        bytesLeft -= bytes - budget.bytes;
        if (budget.isSpent || bytesLeft <= 0) break;
      }
      if (results.length === items.length || bytesLeft <= 0 || clock.monotonicMs() > deadlineMs) done(results);
      else store.background.run(step);
    };
    store.background.run(step);
  }

  #export(id: number, knownSlot: number | null, budget: WorkBudget): ExportedCopy | string | null {
    const { self, isUp } = this.#cluster;
    const leasedSlot = this.#leasedSlot(id);
    if (leasedSlot === knownSlot) return { slot: leasedSlot };
    const copy = this.#open(id, budget);
    if (!copy) return null;
    const { slot } = copy.head;
    const { leader } = copy.info.view.office;
    // A follower may not know yet that the last slot is chosen, so the leader's copy is the better one.
    if (leader !== null && leader !== self && isUp(leader)) return leader;
    // A prepared transaction may have committed already, and only the leader can wait for it.
    if (copy.head.tombstone || isRestoring(copy.head) || copy.head.twoPhase) return null;
    const exported: ExportedCopy = { slot };
    if (copy.head.transacted) exported.transacted = copy.head.transacted;
    if (leasedSlot !== slot) {
      const quorums = quorumsOf(copy);
      if (!quorums) return null;
      const verdict = verdictOn([id, slot, quorums.ballot, quorums.electorate.generation], copy);
      exported.unconfirmed = { ...quorums, verdict };
    }
    if (slot !== knownSlot) exported.content = this.#contentOf(copy, budget);
    this.#ports.observer.count(exported.unconfirmed ? "copy_exported_for_check" : "copy_exported_under_lease");
    return exported;
  }

  #contentOf({ info, head, rows }: Copy, budget: WorkBudget): ExportedCopy["content"] {
    const { clock, tuning } = this.#ports;
    const { topology, self } = this.#cluster;
    if (head.keys > smallKeysMax || head.bytes > Math.min(smallBytesMax, tuning.chunkBytes)) return undefined;
    const entries = withExpiryMoved(readAllEntries(rows, head), -(head.correctionMs ?? 0) - clock.aheadOfWallMs);
    budget.spend(head.keys, sizeOfEntries(entries));
    const { leader } = info.view.office;
    const zone = topology.zoneOf(leader !== null && topology.has(leader) ? leader : self);
    return { zone, policy: head.settings.policy, revision: head.revision, entries };
  }

  /** The last chosen slot, if this node leads the partition under a lease between nodes (rule 17). */
  #leasedSlot(id: number): number | undefined {
    const replica = this.#partitions.loaded.get(id);
    if (!replica) {
      const info = this.#partitions.table.storedInfoOf(id);
      const idle = info && this.#catalog.idleLeaderOf(info, this.#ports.boot);
      return idle && this.#isSupported(idle.term.intent, idle.epochs ?? []) ? idle.term.chosen : undefined;
    }
    const replication = replica.paxos.leader?.replication;
    if (!replication?.hasAppliedInherited) return undefined;
    return this.#isSupported(replication.term.intent, replication.epochs) ? replication.term.chosen : undefined;
  }

  #isSupported(intent: Intent, epochs: Epochs): boolean {
    const { nodeSupport, clock } = this.#ports;
    const nowMs = clock.monotonicMs();
    return isWriteQuorum(intent, (node) => {
      const { epoch, endMs } = nodeSupport.supportFrom(node);
      return nowMs < endMs && epoch === (epochs.find(([each]) => each === node)?.[1] ?? 0);
    });
  }

  /** Undefined if the node has no copy that it could vote with. */
  #open(id: number, budget: WorkBudget): Copy | undefined {
    const { loaded, stopped } = this.#partitions;
    const { membership } = this.#cluster;
    if (isDirectoryId(id) || stopped.causeOf(id) !== undefined) return undefined;
    if (isChanging(membership) && this.#catalog.haltOf(id) === membership.settled) return undefined;
    const replica = loaded.get(id);
    if (replica) return loadedCopy(replica.context.storage.info, replica.paxos);
    budget.spend(unloadedCopyRows, 0);
    return unloadedCopy(this.#ports.store, this.#catalog, id);
  }
}
