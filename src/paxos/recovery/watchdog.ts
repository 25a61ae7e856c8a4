import type { Ballot } from "../ballot.js";
import type { NodeId } from "../../model/node-id.js";
import type { PaxosHost } from "../ports.js";
import { answerTimeoutMs } from "../timeouts.js";
import type { Elector } from "../elector.js";
import type { Log } from "../log.js";
import { nodesOf } from "../quorums.js";
import type { LeaderInfo } from "../view.js";

const nudgesMax = 3;

/**
 * Requests are what start elections. This covers the work that no request waits for: a stray intent, a damaged
 * copy, or something that a dead leader left half done. It tries a few times and no more, so that a partition can always fall silent.
 */
export class Watchdog {
  readonly #host: PaxosHost;
  readonly #elector: Elector;
  readonly #log: Log;
  #stray: { promise: Ballot; office: LeaderInfo; sinceMs: number; nudges: number; heard: boolean } | undefined;
  #repairAtMs = -Infinity;
  #vacancy: { office: LeaderInfo; dueAtMs: number } | undefined;

  constructor(host: PaxosHost, elector: Elector, log: Log) {
    this.#host = host;
    this.#elector = elector;
    this.#log = log;
  }

  get isQuiet(): boolean {
    return !this.#elector.hasOrphanedWork && this.#log.isIntact && !this.#hasUnfinishedWork();
  }

  /** Whether a nudge or its answer may be on its way. Either would wake the partition, with its tries forgotten. */
  get isBusy(): boolean {
    const stray = this.#stray;
    if (!stray || stray.nudges === 0 || stray.office.leader === null) return false;
    return this.#host.now() - stray.sinceMs < answerTimeoutMs(this.#host, [stray.office.leader]);
  }

  /** Whether this elector holds a stray intent that the leader may not know of. */
  get hasUnreportedWork(): boolean {
    return this.#elector.hasOrphanedWork && !this.#stray?.heard;
  }

  handleHint(from: NodeId): void {
    if (this.#stray && this.#stray.nudges > 0 && from === this.#stray.office.leader) this.#stray.heard = true;
  }

  /** Returns whether this node should look for a leader. */
  tick(): boolean {
    const { office } = this.#host.view;
    const leaderIsUp = office.leader !== null && this.#host.isUp(office.leader, office.boot);
    if (this.#strayIsDue()) {
      if (office.leader === null || !leaderIsUp) return true;
      this.#host.send(office.leader, {
        type: "nudge",
        promise: this.#elector.promise,
        frozen: this.#elector.frozenGeneration,
      });
    }
    if (this.#repairIsDue()) return true;
    return !leaderIsUp && this.#hasUnfinishedWork() && this.#vacancyIsDue(office);
  }

  /** An intent is stray only once its candidate has had the time to win and to collect. */
  #strayIsDue(): boolean {
    const now = this.#host.now();
    const { promise, hasOrphanedWork: hasStray } = this.#elector;
    const { office } = this.#host.view;
    if (!hasStray) this.#stray = undefined;
    else if (this.#stray?.promise !== promise || this.#stray.office !== office) {
      this.#stray = { promise, office, sinceMs: now, nudges: 0, heard: false };
    }
    const stray = this.#stray;
    if (!stray || stray.nudges >= nudgesMax || now - stray.sinceMs < this.#host.tuning.stallMs / 2) return false;
    stray.sinceMs = now;
    stray.nudges++;
    return true;
  }

  /** The pause between tries is long enough for the partition to go idle, if nothing else keeps it awake. */
  #repairIsDue(): boolean {
    const { tuning } = this.#host;
    if (this.#log.isIntact || this.#host.now() < this.#repairAtMs) return false;
    this.#repairAtMs = this.#host.now() + 3 * (tuning.giveUpMs + tuning.idleMs);
    return true;
  }

  #hasUnfinishedWork(): boolean {
    return this.#log.machine?.hasUnfinishedWork ?? true;
  }

  /** The replicas take turns, so that they seldom duel. Each tries once for each leader. */
  #vacancyIsDue(office: LeaderInfo): boolean {
    const now = this.#host.now();
    if (this.#vacancy?.office !== office) {
      const rank = nodesOf(office.intent).indexOf(this.#host.self);
      this.#vacancy = { office, dueAtMs: rank < 0 ? Infinity : now + (2 + rank) * this.#host.tuning.heartbeatMs };
    }
    if (now < this.#vacancy.dueAtMs) return false;
    this.#vacancy.dueAtMs = Infinity;
    return true;
  }
}
