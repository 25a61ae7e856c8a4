import { directoryId } from "../../cluster/genesis.js";
import type { NameResolver } from "../../directory/name-resolver.js";
import { isDirectoryId } from "../../model/descriptor.js";
import type { Catalog } from "../../partition/stores/catalog.js";
import { nodesOf } from "../../paxos/quorums.js";
import type { PartitionInfo } from "../../paxos/view.js";
import type { KnownCluster } from "../known-cluster.js";
import type { PartitionTable } from "./table.js";

const copiesPerStep = 100;

interface ReplicaGcOptions {
  cluster: Pick<KnownCluster, "topology">;
  table: Pick<PartitionTable, "storedInfoOf">;
  catalog: Catalog;
  resolver: Pick<NameResolver, "recheck">;
}

/** The reads of the directory that one step waits for. */
interface Step {
  pending: number;
  hasFailed: boolean;
}

/**
 * Finds the copies that a removed node has left stale. Such a node takes with it what it had yet to tell others, such as that
 * a partition is deleted. So after a removal each node goes through its copies once, and asks the directory about those
 * whose view still names a removed node.
 */
export class ReplicaGc {
  readonly #options: ReplicaGcOptions;
  /** The id at which the pass goes on, which is also on disk. Undefined if there is no pass. */
  #nextId: number | undefined;
  #step: Step | undefined;

  constructor(options: ReplicaGcOptions) {
    this.#options = options;
    this.#nextId = options.catalog.replicaGcCursor;
  }

  get isDue(): boolean {
    return this.#nextId !== undefined && !this.#step;
  }

  begin(): void {
    this.#step = undefined;
    this.#moveTo(directoryId + 1);
  }

  step(): void {
    const { cluster, table, catalog, resolver } = this.#options;
    const ids = catalog.idsWithData(this.#nextId ?? 0, copiesPerStep);
    const namesRemovedNode = ({ view: { office: leaderInfo, electorate } }: PartitionInfo): boolean =>
      [leaderInfo.leader ?? [], nodesOf(leaderInfo.intent), nodesOf(electorate)]
        .flat()
        .some((node) => cluster.topology.isGone(node));
    const suspects = ids
      .flatMap((id) => (isDirectoryId(id) ? [] : (table.storedInfoOf(id) ?? [])))
      .filter(namesRemovedNode);
    const step: Step = (this.#step = { pending: suspects.length + 1, hasFailed: false });
    const finishOne = (succeeded: boolean): void => {
      step.hasFailed ||= !succeeded;
      if (--step.pending > 0 || this.#step !== step) return;
      this.#step = undefined;
      if (!step.hasFailed) this.#moveTo(ids.length < copiesPerStep ? undefined : (ids.at(-1) ?? 0) + 1);
    };
    for (const info of suspects) resolver.recheck(info.birth.name, finishOne);
    finishOne(true);
  }

  #moveTo(id: number | undefined): void {
    this.#options.catalog.replicaGcCursor = this.#nextId = id;
  }
}
