import type { RpcClient } from "../../rpc/rpc-client.js";
import { readKeys, swapRoster, writeKeys } from "../../directory/records.js";
import { askWithRetries } from "../../rpc/call-tasks.js";
import type { Membership } from "../../cluster/membership.js";
import { putUpgradeRecord, readUpgradeRecord, upgradeKey } from "../../directory/upgrade-record.js";
import { latestClusterVersion } from "../../model/cluster-version.js";
import { DPaxosError } from "../../base/errors.js";
import type { NodeId } from "../../model/node-id.js";
import { launch, type Task } from "../../base/task.js";
import type { Local } from "../local.js";

/**
 * Rule 24: raises the cluster's version once every member's code can run the latest. The first member does this. Each step
 * is conditional on what it has read from the directory, so it can be cut short, repeated, or run by two nodes at once.
 */
export class Upgrader {
  readonly #local: Local;
  readonly #caller: RpcClient;
  #isRunning = false;
  #resumeAtMs = 0;
  /** The roster under which the version was found held. Releasing the hold writes a new one. */
  #heldUnder: Membership | undefined;

  constructor(local: Local, caller: RpcClient) {
    this.#local = local;
    this.#caller = caller;
  }

  tick(): void {
    const { self, roster, topology, clusterVersion, isUp, has } = this.#local;
    if (clusterVersion >= latestClusterVersion || this.#isRunning || roster === this.#heldUnder) return;
    const { nodes } = topology;
    if (nodes[0] !== self || has.clock.monotonicMs() < this.#resumeAtMs || !nodes.every((node) => isUp(node))) return;
    const rest = (): void => {
      this.#isRunning = false;
      this.#resumeAtMs = has.clock.monotonicMs() + has.tuning.stallMs / 2;
    };
    this.#isRunning = true;
    launch(this.#raise(roster, nodes), rest, (error) => {
      if (!(error instanceof DPaxosError)) throw error;
      has.logger.debug({ cause: error.message }, "the cluster's version cannot rise yet");
      rest();
    });
  }

  *#raise(roster: Membership, members: NodeId[]): Task<void> {
    const caller = this.#caller;
    const { tuning, logger, observer } = this.#local.has;
    const timeoutMs = tuning.giveUpMs;
    const version = latestClusterVersion;
    for (const node of members) {
      const answer = yield* askWithRetries(caller, node, { type: "init", genesis: null }, timeoutMs);
      if (answer.type !== "identity" || answer.clusterVersionMax < version) return;
    }
    if (!(yield* this.#begin(roster, version))) return;
    for (const node of members)
      yield* askWithRetries(caller, node, { type: "raiseFormat", format: version }, timeoutMs);
    // This fails if the members have changed since, so no member is left that older code could start on.
    if (!(yield* swapRoster(caller, { ...roster, clusterVersion: version }, timeoutMs))) return;
    observer.count("version_raised");
    logger.info({ clusterVersion: version }, "the cluster's version has risen");
  }

  /** Records that the rise has begun, unless it is held. From then on a hold is refused. */
  *#begin(roster: Membership, risingTo: number): Task<boolean> {
    const { tuning, logger } = this.#local.has;
    const [stored] = yield* readKeys(this.#caller, [upgradeKey], tuning.giveUpMs);
    const record = readUpgradeRecord(stored);
    if (record.risingTo >= risingTo) return true;
    if (record.isHeld) {
      this.#heldUnder = roster;
      logger.info({}, `every member can run version ${risingTo}, which is held; "dpaxos upgrade release" allows it`);
      return false;
    }
    const checks = [{ key: upgradeKey, revision: stored?.revision ?? 0 }];
    const ops = [putUpgradeRecord({ ...record, risingTo })];
    return yield* writeKeys(this.#caller, { checks, ops }, tuning.giveUpMs);
  }
}
