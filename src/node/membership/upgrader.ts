import type { RpcClient } from "../../rpc/rpc-client.js";
import { readKeys, swapMembership, writeKeys } from "../../directory/records.js";
import { askWithRetries } from "../../rpc/call-tasks.js";
import type { Membership } from "../../cluster/membership.js";
import { withZoneDirectories } from "../../cluster/zone-directories.js";
import { putUpgradeRecord, readUpgradeRecord, upgradeKey } from "../../directory/upgrade-record.js";
import { latestClusterVersion } from "../../model/cluster-version.js";
import { DPaxosError } from "../../base/errors.js";
import type { NodeId } from "../../model/node-id.js";
import { launch, type Task } from "../../base/task.js";
import type { Clock, Logger } from "../../base/environment.js";
import type { Tuning } from "../../model/tuning.js";
import type { KnownCluster } from "../known-cluster.js";
import type { Observer } from "../observer.js";

interface UpgraderOptions {
  cluster: Pick<KnownCluster, "self" | "membership" | "topology" | "clusterVersion" | "isUp">;
  rpc: RpcClient;
  clock: Clock;
  tuning: Tuning;
  logger: Logger;
  observer: Pick<Observer, "count">;
}

/**
 * Raises the cluster's version once every member's code can run the latest (rule 24). The first member does this. Each step
 * is conditional on what it has read from the directory, so it can be cut short, repeated, or run by two nodes at once.
 */
export class Upgrader {
  readonly #options: UpgraderOptions;
  #isRunning = false;
  #resumeAtMs = 0;
  /** The membership under which an operator's hold was found. Releasing the hold writes a new membership. */
  #heldUnder: Membership | undefined;

  constructor(options: UpgraderOptions) {
    this.#options = options;
  }

  tick(): void {
    const { cluster, clock, tuning, logger } = this.#options;
    const { self, membership, topology, clusterVersion, isUp } = cluster;
    if (clusterVersion >= latestClusterVersion || this.#isRunning || membership === this.#heldUnder) return;
    const { nodes } = topology;
    if (nodes[0] !== self || clock.monotonicMs() < this.#resumeAtMs || !nodes.every((node) => isUp(node))) return;
    const pause = (): void => {
      this.#isRunning = false;
      this.#resumeAtMs = clock.monotonicMs() + tuning.stallMs / 2;
    };
    this.#isRunning = true;
    launch(this.#raise(membership, nodes), pause, (error) => {
      if (!(error instanceof DPaxosError)) throw error;
      logger.debug({ cause: error.message }, "the cluster's version cannot rise yet");
      pause();
    });
  }

  *#raise(membership: Membership, members: NodeId[]): Task<void> {
    const { rpc, tuning, logger, observer } = this.#options;
    const timeoutMs = tuning.giveUpMs;
    const version = latestClusterVersion;
    for (const node of members) {
      const answer = yield* askWithRetries(rpc, node, { type: "init", genesis: null }, timeoutMs);
      if (answer.type !== "identity" || answer.clusterVersionMax < version) return;
    }
    if (!(yield* this.#begin(membership, version))) return;
    for (const node of members) yield* askWithRetries(rpc, node, { type: "raiseFormat", format: version }, timeoutMs);
    // This fails if the membership has changed since, so no member is left with a format that older code would start on.
    const raised = withZoneDirectories({ ...membership, clusterVersion: version });
    if (!(yield* swapMembership(rpc, raised, timeoutMs))) return;
    observer.count("version_raised");
    logger.info({ clusterVersion: version }, "the cluster's version has risen");
  }

  /** Records that the upgrade has begun, unless an operator holds it back. From then on a hold is refused. */
  *#begin(membership: Membership, risingTo: number): Task<boolean> {
    const { rpc, tuning, logger } = this.#options;
    const [stored] = yield* readKeys(rpc, [upgradeKey], tuning.giveUpMs);
    const record = readUpgradeRecord(stored);
    if (record.risingTo >= risingTo) return true;
    if (record.isHeld) {
      this.#heldUnder = membership;
      logger.info({}, `every member can run version ${risingTo}, which is held; "dpaxos upgrade release" allows it`);
      return false;
    }
    const checks = [{ key: upgradeKey, revision: stored?.revision ?? 0 }];
    const ops = [putUpgradeRecord({ ...record, risingTo })];
    return yield* writeKeys(rpc, { checks, ops }, tuning.giveUpMs);
  }
}
