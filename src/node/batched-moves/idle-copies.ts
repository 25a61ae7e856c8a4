import { unlessDamaged } from "../../base/encoding.js";
import { rowMs } from "../../base/work-budget.js";
import { isDirectoryId } from "../../model/descriptor.js";
import type { NodeId } from "../../model/node-id.js";
import { IdleCopy } from "../../partition/batched-moves/idle-copy.js";
import type { Instruction } from "../../partition/batched-moves/steps.js";
import { isFault } from "../../partition/faults.js";
import type { NodePorts } from "../../partition/ports.js";
import type { DeferredWork } from "../../partition/stores/deferred-work.js";
import { decodeInfo } from "../../paxos/info-codec.js";
import { sharedElectorate, sharedInfo, sharedIntent } from "../../paxos/shared-values.js";
import type { ItemOf } from "../../wire/envelopes.js";
import type { Route } from "../../wire/move-steps.js";
import type { IdleUnloader } from "../partitions/idle-unloader.js";
import type { PartitionTable } from "../partitions/table.js";

const openMax = 4096;
const announcedMax = 1024;
/** The least that one partition's step is charged, in rows. */
const rowsPerStep = 4;

function sharedRoute({ from, to, electorate, successor }: Route): Route {
  return {
    from,
    to: sharedIntent(to),
    electorate: sharedElectorate(electorate),
    successor: successor && sharedElectorate(successor),
  };
}

interface IdleCopiesOptions {
  ports: NodePorts;
  table: Pick<PartitionTable, "loaded" | "idOf">;
  unloader: Pick<IdleUnloader, "unloadQuietFollower">;
  deferredWork: Pick<DeferredWork, "add">;
}

/** Takes the steps of batched moves (rule 29) at this node. A copy stays open from one step to the next. */
export class IdleCopies {
  /** By the partition's id, the oldest first. None of them is loaded. */
  readonly open = new Map<number, { copy: IdleCopy; openedAtMs: number }>();
  readonly #options: IdleCopiesOptions;
  /** The latest partitions that other nodes have moved, each with the epoch of the membership. Their listings may not show it yet. */
  readonly #announced = new Map<number, number>();

  constructor(options: IdleCopiesOptions) {
    this.#options = options;
  }

  handleStep(mover: NodeId, { ballot, boot, step, entries, ...item }: ItemOf<"moveStep">): void {
    const { ports } = this.#options;
    const { cluster, store, peers, clock } = ports;
    const startedAtMs = clock.monotonicMs();
    const routes = item.routes.map(sharedRoute);
    const ids: number[] = [];
    for (const entry of entries) {
      const route = routes[entry.route];
      if (route && this.#take({ step, mover, boot, ballot, route, entry })) ids.push(entry.id);
      else this.forget(entry.id);
      if (step === "announce" && mover !== cluster.self) this.#noteAnnounced(entry.id);
    }
    const tookMs = clock.monotonicMs() - startedAtMs;
    store.background.charge(Math.max(rowsPerStep * entries.length, tookMs / rowMs), 0);
    store.afterSync(store.position, () =>
      peers.send(mover, { kind: "moveStepTaken", ballot, boot: ports.boot, step, ids }),
    );
  }

  /** Opens the copy, unless the partition is loaded, purged or unknown here. `about` is its info, if a peer has sent that. */
  openCopy(id: number, about?: Uint8Array): IdleCopy | undefined {
    const { ports, table } = this.#options;
    const { catalog, clock } = ports;
    if (table.loaded.has(id) || isDirectoryId(id) || this.open.size >= openMax) return undefined;
    return unlessDamaged(() => {
      const stored = catalog.infoOf(id);
      const given = about && decodeInfo(about);
      const info = stored ?? given;
      if (info?.birth.id !== id || (!stored && catalog.isPurged(id))) return undefined;
      if ((table.idOf(info.birth.name) ?? id) !== id) return undefined;
      const copy = new IdleCopy(ports, sharedInfo(info), stored !== undefined);
      if (given?.birth.id === id) copy.context.updateView(given.view);
      this.open.set(id, { copy, openedAtMs: clock.monotonicMs() });
      return copy;
    });
  }

  /** Runs `action` on an open copy. A copy that turns out to be faulty is given up, and loaded later to look for a repair. */
  use<T>(copy: IdleCopy, action: () => T): T | undefined {
    const { ports, deferredWork } = this.#options;
    try {
      if (copy.paxos.log.hasState) return action();
    } catch (error) {
      if (!isFault(error)) throw error;
      copy.handleFault(error);
    }
    deferredWork.add(ports.cluster.self, copy.context.descriptor.id);
    return undefined;
  }

  /** Whether a batched move of the partition is under way, or another node has just ended one. */
  isMovedAlready(id: number, epoch: number): boolean {
    return this.open.has(id) || this.#announced.get(id) === epoch;
  }

  /** Call it before the partition is loaded or purged. */
  forget(id: number): void {
    this.open.delete(id);
  }

  /** Closes the copies whose mover has fallen silent. One that is left in the middle of a move is loaded, and finds a leader. */
  tick(): void {
    const { ports, deferredWork } = this.#options;
    const { cluster, clock, tuning } = ports;
    for (const [id, { copy, openedAtMs }] of this.open) {
      if (clock.monotonicMs() - openedAtMs < 2 * tuning.stallMs) return;
      this.forget(id);
      if (copy.paxos.elector.hasOrphanedWork) deferredWork.add(cluster.self, id);
    }
  }

  #noteAnnounced(id: number): void {
    this.forget(id);
    this.#announced.set(id, this.#options.ports.cluster.membership.epoch);
    const [oldest = id] = this.#announced.keys();
    if (this.#announced.size > announcedMax) this.#announced.delete(oldest);
  }

  #take(instruction: Instruction): boolean {
    const copy = this.open.get(instruction.entry.id)?.copy ?? this.#openAsFollower(instruction);
    if (!copy || !this.use(copy, () => copy.take(instruction))) return false;
    // While this step was on its way, the sweep for a new feed may have taken the partition for another node's at every node.
    const { ports, deferredWork } = this.#options;
    const { self } = ports.cluster;
    if (instruction.entry.leader?.[0] === self && copy.lacksFeed) deferredWork.add(self, instruction.entry.id);
    // Until the copy has stored something, another partition can take its name.
    if (!copy.context.storage.isStored) this.forget(instruction.entry.id);
    return true;
  }

  /** A node that leads, also with its partition unloaded, takes no part in another's move. */
  #openAsFollower({ entry: { id, about } }: Instruction): IdleCopy | undefined {
    const { ports, unloader } = this.#options;
    unloader.unloadQuietFollower(id);
    const copy = this.openCopy(id, about);
    return copy && !ports.catalog.idleLeaderOf(copy.context.storage.info, ports.boot) ? copy : undefined;
  }
}
