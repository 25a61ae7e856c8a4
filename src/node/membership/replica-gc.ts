import { directoryId } from "../../cluster/genesis.js";
import { nodesOf } from "../../paxos/quorums.js";
import type { PartitionInfo } from "../../paxos/view.js";
import type { Catalog } from "../../partition/stores/catalog.js";
import type { Local } from "../local.js";
import type { NameResolver } from "../../directory/name-resolver.js";

const perTickMax = 100;

interface Asking {
  open: number;
  hasFailed: boolean;
}

/**
 * A node that has left takes with it what it had yet to tell others, such as that a partition is deleted. So each node then
 * goes through its copies once, and asks the directory about those that it still believes to be on a node that is gone.
 */
export class ReplicaGc {
  readonly #local: Local;
  readonly #catalog: Catalog;
  readonly #lookup: NameResolver;
  /** The id from which it goes on, which is also on disk. */
  #nextId: number | undefined;
  #asking: Asking | undefined;

  constructor(local: Local, catalog: Catalog, lookup: NameResolver) {
    this.#local = local;
    this.#catalog = catalog;
    this.#lookup = lookup;
    this.#nextId = catalog.replicaGcCursor;
  }

  get isDue(): boolean {
    return this.#nextId !== undefined && !this.#asking;
  }

  begin(): void {
    this.#asking = undefined;
    this.#moveTo(directoryId + 1);
  }

  /** `aboutOf` gives what is stored of a partition, unless that is damaged. */
  step(aboutOf: (id: number) => PartitionInfo | undefined): void {
    const { topology } = this.#local;
    const ids = this.#catalog.idsWithData(this.#nextId ?? 0, perTickMax);
    const namesGone = ({ view: { office, electorate } }: PartitionInfo): boolean =>
      [office.leader ?? [], nodesOf(office.intent), nodesOf(electorate)].flat().some((node) => topology.isGone(node));
    const doubtful = ids.flatMap((id) => aboutOf(id) ?? []).filter(namesGone);
    const asking: Asking = (this.#asking = { open: doubtful.length + 1, hasFailed: false });
    const end = (succeeded: boolean): void => {
      asking.hasFailed ||= !succeeded;
      if (--asking.open > 0 || this.#asking !== asking) return;
      this.#asking = undefined;
      if (!asking.hasFailed) this.#moveTo(ids.length < perTickMax ? undefined : (ids.at(-1) ?? 0) + 1);
    };
    for (const { birth } of doubtful) this.#lookup.recheck(birth.name, end);
    end(true);
  }

  #moveTo(id: number | undefined): void {
    this.#catalog.replicaGcCursor = this.#nextId = id;
  }
}
