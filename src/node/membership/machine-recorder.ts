import type { Clock, Logger, Random } from "../../base/environment.js";
import { DPaxosError } from "../../base/errors.js";
import { launch } from "../../base/task.js";
import { withMemberMoved } from "../../cluster/machines.js";
import { swapMembership } from "../../directory/records.js";
import type { Tuning } from "../../model/tuning.js";
import type { RpcClient } from "../../rpc/rpc-client.js";
import type { KnownCluster } from "../known-cluster.js";

const retryMsMin = 500;
const retryMsMax = 30_000;

interface MachineRecorderOptions {
  /** From `--machine` or the cluster file. */
  machine: string | undefined;
  cluster: Pick<KnownCluster, "self" | "membership" | "topology" | "clusterVersion">;
  rpc: RpcClient;
  clock: Clock;
  random: Random;
  tuning: Tuning;
  logger: Logger;
}

/**
 * Corrects the membership if it has this node on another machine than the node was started with. `dpaxos init` and the
 * commands that add a node record its machine, so this is for a node that has moved, and for an upgraded cluster.
 */
export class MachineRecorder {
  readonly #options: MachineRecorderOptions;
  #nextTryAtMs = 0;
  #retryMs = retryMsMin;
  #hasWarned = false;

  constructor(options: MachineRecorderOptions) {
    this.#options = options;
  }

  tick(): void {
    const { machine, cluster, clock, logger } = this.#options;
    const { self, topology } = cluster;
    if (topology.machineOf(self) === machine || topology.isBarred(self)) return;
    if (cluster.clusterVersion >= 2) {
      if (clock.monotonicMs() >= this.#nextTryAtMs) this.#record();
    } else if (!this.#hasWarned) {
      this.#hasWarned = true;
      logger.warn({ machine }, 'machines are ignored until the cluster has version 2; see "dpaxos upgrade status"');
    }
  }

  #record(): void {
    const { machine, cluster, rpc, clock, random, tuning, logger } = this.#options;
    const pause = (retryMs: number): void => {
      this.#retryMs = retryMs;
      // The nodes of an upgraded cluster all try at once, and only one can win.
      this.#nextTryAtMs = clock.monotonicMs() + retryMs * (1 + random());
    };
    this.#nextTryAtMs = Infinity;
    launch(
      swapMembership(rpc, withMemberMoved(cluster.membership, cluster.self, machine), tuning.giveUpMs),
      (isRecorded) => {
        if (isRecorded) logger.info({ machine: machine ?? null }, "this node's machine is recorded");
        pause(retryMsMin);
      },
      (error) => {
        if (!(error instanceof DPaxosError)) throw error;
        pause(Math.min(retryMsMax, 2 * this.#retryMs));
      },
    );
  }
}
