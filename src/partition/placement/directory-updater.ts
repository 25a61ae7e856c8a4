import { isDirectoryId, type Tombstone } from "../../model/descriptor.js";
import type { Head } from "../../kv/head.js";
import type { PlacementSettings } from "../../kv/placement-settings.js";
import type { NodeId } from "../../model/node-id.js";
import { nodesOf } from "../../paxos/quorums.js";
import { holdMsMax } from "../../wire/call.js";
import type { Directories } from "../../directory/directories.js";
import type { PartitionContext } from "../partition-context.js";
import type { PartitionOwner } from "../ports.js";

type Context = Pick<PartitionContext, "descriptor" | "view" | "storage" | "tuning" | "now" | "soon">;
type Directory = Pick<Directories, "seemsUpFor" | "update" | "writeTombstone">;
type Owner = Pick<PartitionOwner, "purge" | "announceDeletion" | "reloadAfterCrash" | "eraseInBarredZones">;

/**
 * Writes this partition's location, or its tombstone, to the directory in the background. Commits never wait for it.
 */
export class DirectoryUpdater {
  readonly #context: Context;
  readonly #directory: Directory;
  readonly #owner: Owner;
  #written: PlacementSettings["listed"] = { generation: 0, policyVersion: 0 };
  /** The latest epoch of the membership with which the listing has been marked. */
  #markedEpoch = 0;
  /** The latest version of the policy for which the zones that it bars have been told to erase. */
  #erasedPolicyVersion = 0;
  #busy = false;
  #resumeAtMs = 0;
  /** When this follower first saw the deletion applied. */
  #deletedAtMs: number | undefined;

  constructor(context: Context, directory: Directory, owner: Owner) {
    this.#context = context;
    this.#directory = directory;
    this.#owner = owner;
  }

  get isBusy(): boolean {
    return this.#busy;
  }

  /** Has the node load the partition again after a crash. It is for work that no later request may trigger. */
  reloadAfterCrash(): void {
    this.#owner.reloadAfterCrash(this.#context.descriptor.id);
  }

  /** Whether the settings record that the directory has the current electorate and policy. */
  isListed({ listed, policyVersion }: PlacementSettings): boolean {
    const { view } = this.#context;
    return (
      !this.#hasListing || (listed.generation >= view.electorate.generation && listed.policyVersion >= policyVersion)
    );
  }

  /**
   * Updates the directory in the background if it is behind. Returns the versions that it is known to have. `conformed`
   * is as for `mark`, and saves that a write of its own.
   */
  updateListing(settings: PlacementSettings, conformed?: number): PlacementSettings["listed"] {
    if (this.isListed(settings)) return settings.listed;
    if (this.isListed({ ...settings, listed: this.#written })) return this.#written;
    this.#eraseIfNewPolicy(settings);
    this.#writeListing(conformed);
    return settings.listed;
  }

  /** Notes in the listing that the partition has adapted to that epoch of the membership. Returns whether that is done. */
  mark(conformed: number): boolean {
    if (this.#markedEpoch >= conformed || !this.#hasListing) return true;
    this.#writeListing(conformed);
    return false;
  }

  /** Writes the tombstone to the directory, and only then has the nodes purge the partition (rule 14). */
  writeTombstone(tombstone: Tombstone, others: NodeId[]): void {
    const { descriptor, view } = this.#context;
    const nodes = [...others, ...nodesOf(view.office.intent), ...nodesOf(view.electorate)];
    this.#run(
      (done) =>
        this.#owner.announceDeletion(descriptor, tombstone.revision, (succeeded) =>
          succeeded ? this.#directory.writeTombstone(descriptor, tombstone, done) : done(false),
        ),
      () => this.#owner.purge(descriptor.id, nodes),
    );
  }

  /** At a follower: writes the tombstone of a committed deletion after a while, in case the leader cannot reach the directory. */
  finishDeletion(head: Head | undefined): void {
    if (!head?.tombstone) return;
    const nowMs = this.#context.now();
    this.#deletedAtMs ??= nowMs;
    if (nowMs - this.#deletedAtMs > holdMsMax) this.writeTombstone(head.tombstone, head.settings.extras);
  }

  get #hasListing(): boolean {
    return !isDirectoryId(this.#context.descriptor.id);
  }

  /** The old copies are dropped by now. Until the settings say that the policy is listed, each new leader does this again. */
  #eraseIfNewPolicy({ listed, policyVersion }: PlacementSettings): void {
    if (policyVersion <= Math.max(listed.policyVersion, this.#erasedPolicyVersion)) return;
    this.#erasedPolicyVersion = policyVersion;
    this.#owner.eraseInBarredZones(this.#context.storage.info);
  }

  #writeListing(conformed: number | undefined): void {
    const { info } = this.#context.storage;
    this.#run(
      (done) => this.#directory.update(info, done, conformed),
      () => {
        this.#written = { generation: info.view.electorate.generation, policyVersion: info.view.rules.version };
        this.#markedEpoch = conformed ?? this.#markedEpoch;
      },
    );
  }

  /**
   * Sends one request at a time, and pauses after a failure. An empty step follows, so that the other parts see the
   * result.
   */
  #run(request: (done: (succeeded: boolean) => void) => void, onSuccess: () => void): void {
    const context = this.#context;
    if (this.#busy || context.now() < this.#resumeAtMs || !this.#directory.seemsUpFor(context.descriptor.name)) return;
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
