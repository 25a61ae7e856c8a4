import { directoryId } from "../../cluster/genesis.js";
import type { Tombstone } from "../../model/descriptor.js";
import type { PlacementSettings } from "../../kv/placement-settings.js";
import type { NodeId } from "../../model/node-id.js";
import { nodesOf } from "../../paxos/quorums.js";
import type { DirectoryClient } from "../../directory/directory-client.js";
import type { PartitionContext } from "../paxos-host.js";
import type { PartitionOwner } from "../ports.js";

/** A partition's errands to the directory. Commits never wait for them. */
export class DirectoryUpdater {
  readonly #context: PartitionContext;
  readonly #directory: DirectoryClient;
  readonly #owner: PartitionOwner;
  #written: PlacementSettings["listed"] = { generation: 0, policyVersion: 0 };
  #busy = false;
  #resumeAtMs = 0;

  constructor(context: PartitionContext, directory: DirectoryClient, owner: PartitionOwner) {
    this.#context = context;
    this.#directory = directory;
    this.#owner = owner;
  }

  /** For work that no request may come back for, should the node crash in the middle of it. */
  reloadAfterCrash(): void {
    this.#owner.reloadAfterCrash(this.#context.descriptor.id);
  }

  isListed({ listed, policyVersion }: PlacementSettings): boolean {
    const { descriptor, view } = this.#context;
    return (
      descriptor.id === directoryId ||
      (listed.generation >= view.electorate.generation && listed.policyVersion >= policyVersion)
    );
  }

  /** Brings the directory up to date in the background, and returns what it is known to have been told. */
  updateListing(settings: PlacementSettings): PlacementSettings["listed"] {
    if (this.isListed(settings)) return settings.listed;
    if (this.isListed({ ...settings, listed: this.#written })) return this.#written;
    const { info } = this.#context.storage;
    this.#run(
      (done) => this.#directory.update(info, done),
      () => (this.#written = { generation: info.view.electorate.generation, policyVersion: info.view.rules.version }),
    );
    return settings.listed;
  }

  /** Rule 14: the tombstone goes into the directory before any node forgets the partition. */
  writeTombstone(tombstone: Tombstone, others: NodeId[]): void {
    const { descriptor, view } = this.#context;
    const nodes = [...others, ...nodesOf(view.office.intent), ...nodesOf(view.electorate)];
    this.#run(
      (done) => this.#directory.writeTombstone(descriptor, tombstone, done),
      () => this.#owner.purge(descriptor.id, nodes),
    );
  }

  #run(request: (done: (succeeded: boolean) => void) => void, onSuccess: () => void): void {
    const context = this.#context;
    if (this.#busy || context.now() < this.#resumeAtMs || !this.#directory.seemsUp) return;
    this.#busy = true;
    this.reloadAfterCrash();
    request((succeeded) => {
      this.#busy = false;
      if (succeeded) onSuccess();
      else this.#resumeAtMs = context.now() + context.tuning.stallMs / 5;
      context.soon(() => undefined);
    });
  }
}
