import { isSame, type Ballot } from "../ballot.js";
import type { NodeId } from "../../model/node-id.js";
import type { PaxosHost } from "../ports.js";
import { answerTimeoutMs } from "../timeouts.js";
import type { Elector } from "../elector.js";
import type { Log } from "../log.js";
import { nodesOf } from "../quorums.js";
import type { LeaderInfo } from "../view.js";

const nudgesMax = 3;

function hasUnfinishedWork(log: Log): boolean {
  return log.machine?.hasUnfinishedWork ?? true;
}

/** Whether there is any work for a `Watchdog` to look after. */
export function needsWatchdog(elector: Elector, log: Log): boolean {
  return elector.hasOrphanedWork || !log.isIntact || hasUnfinishedWork(log);
}

/**
 * Looks for a leader when work is left over that no request waits for: an orphan intent (one whose candidate lost or
 * died), a damaged copy, or something that a dead leader left half done. Otherwise only requests start elections.
 *
 * It tries only a few times, so that an idle partition can always be unloaded.
 */
export class Watchdog {
  readonly #host: PaxosHost;
  readonly #elector: Elector;
  readonly #log: Log;
  #orphan:
    { promise: Ballot; office: LeaderInfo; sinceMs: number; nudges: number; isAcknowledged: boolean } | undefined;
  #repairAtMs = -Infinity;
  #vacancy: { office: LeaderInfo; dueAtMs: number } | undefined;

  constructor(host: PaxosHost, elector: Elector, log: Log) {
    this.#host = host;
    this.#elector = elector;
    this.#log = log;
  }

  /**
   * Whether the first `nudge` is still to be sent, or one or its answer may be on its way. A partition that was unloaded
   * then would be loaded again, with its wait and its tries forgotten.
   */
  get isBusy(): boolean {
    const orphan = this.#orphan;
    if (orphan?.nudges === 0) return this.#elector.hasOrphanedWork;
    if (!orphan || orphan.office.leader === null) return false;
    return this.#host.now() - orphan.sinceMs < answerTimeoutMs(this.#host, [orphan.office.leader]);
  }

  /** Whether the leader has answered a report of the present orphan intent. */
  get isOrphanAcknowledged(): boolean {
    return this.#orphan?.isAcknowledged ?? false;
  }

  handleHint(from: NodeId): void {
    if (this.#orphan && this.#orphan.nudges > 0 && from === this.#orphan.office.leader)
      this.#orphan.isAcknowledged = true;
  }

  /** Returns whether this node should look for a leader. */
  tick(): boolean {
    const { office } = this.#host.view;
    const leaderIsUp = office.leader !== null && this.#host.isUp(office.leader, office.boot);
    if (this.#isReportDue()) {
      if (office.leader === null || !leaderIsUp) return true;
      this.#host.send(office.leader, {
        type: "nudge",
        promise: this.#elector.promise,
        frozen: this.#elector.frozenGeneration,
      });
    }
    if (this.#isRepairDue()) return true;
    return !leaderIsUp && hasUnfinishedWork(this.#log) && this.#isElectionDue(office);
  }

  /** Whether to report an orphan intent now. Its candidate first gets the time to win and to collect. */
  #isReportDue(): boolean {
    const now = this.#host.now();
    const { promise, hasOrphanedWork } = this.#elector;
    const { office } = this.#host.view;
    if (!hasOrphanedWork) this.#orphan = undefined;
    else if (this.#orphan?.office !== office || !isSame(this.#orphan.promise, promise)) {
      this.#orphan = { promise, office, sinceMs: now, nudges: 0, isAcknowledged: false };
    }
    const orphan = this.#orphan;
    if (!orphan || orphan.nudges >= nudgesMax || now - orphan.sinceMs < this.#host.tuning.stallMs / 2) return false;
    orphan.sinceMs = now;
    orphan.nudges++;
    return true;
  }

  /** Whether to look for a repair now. The pause between tries is long enough for an idle partition to be unloaded. */
  #isRepairDue(): boolean {
    const { tuning } = this.#host;
    if (this.#log.isIntact || this.#host.now() < this.#repairAtMs) return false;
    this.#repairAtMs = this.#host.now() + 3 * (tuning.giveUpMs + tuning.idleMs);
    return true;
  }

  /** Whether this replica should now replace a dead leader. Each tries once, in order, so that they seldom compete. */
  #isElectionDue(office: LeaderInfo): boolean {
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
