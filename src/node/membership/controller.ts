import type { RpcClient } from "../../rpc/rpc-client.js";
import { swapRoster } from "../../directory/records.js";
import { isChanging, withMemberState } from "../../cluster/membership.js";
import { ClosedError, DPaxosError } from "../../base/errors.js";
import { nameOf, type NodeId } from "../../model/node-id.js";
import { launch, type Interrupt, type Task } from "../../base/task.js";
import { judgeAbsences } from "./absences.js";
import type { DirectoryClient } from "../../directory/directory-client.js";
import type { Local } from "../local.js";
import { PeerLink } from "../transport/peer-link.js";
import { Rebalancer } from "./rebalancer.js";
import { Upgrader } from "./upgrader.js";

const backOffMsMax = 30_000;

/**
 * A node's part in changes of the members. The first node that is up carries a change through, and the first in each zone
 * notes who is absent there. All that they do is stored in the directory and can be done twice, so two at once do no harm.
 */
export class MembershipController {
  readonly #local: Local;
  readonly #caller: RpcClient;
  readonly #sweep: Rebalancer;
  readonly #upgrader: Upgrader;
  #running: { epoch: number; interrupt: Interrupt } | undefined;
  #isMarking = false;
  #markAtMs = 0;
  /** The count of the detector's changes at which a mark last failed. It is tried again soon only after another. */
  #markFailed: { changes: number; atMs: number } | undefined;
  /** Work that got nowhere rests ever longer, until a node comes or goes. */
  #rest = { untilMs: 0, lengthMs: 0, changes: -1 };

  constructor(local: Local, directory: DirectoryClient) {
    this.#local = local;
    this.#caller = new PeerLink(local).rpc;
    this.#sweep = new Rebalancer(local, this.#caller, directory);
    this.#upgrader = new Upgrader(local, this.#caller);
  }

  tick(): void {
    const { roster, topology, detector, has } = this.#local;
    const now = has.clock.monotonicMs();
    if (!this.#isMarking && now >= this.#markAtMs) this.#markAbsences();
    this.#upgrader.tick();
    const drives = isChanging(roster) && this.#isFirstOf(topology.nodes);
    if (this.#running && (!drives || this.#running.epoch !== roster.epoch)) this.close();
    if (drives && !this.#running && (now >= this.#rest.untilMs || detector.changes !== this.#rest.changes))
      this.#drive();
  }

  close(): void {
    this.#running?.interrupt(new ClosedError("another node or a later change has taken over"));
  }

  /** A node that leaves will stop when the change ends, so it comes last. */
  #isFirstOf(nodes: NodeId[]): boolean {
    const { self, topology, isUp } = this.#local;
    return (nodes.find((node) => !topology.isBarred(node) && isUp(node)) ?? nodes.find((node) => isUp(node))) === self;
  }

  #drive(): void {
    const { roster, detector, has } = this.#local;
    const { changes } = detector;
    const running: { epoch: number; interrupt: Interrupt } = { epoch: roster.epoch, interrupt: () => undefined };
    this.#running = running;
    running.interrupt = this.#launch(this.#sweep.run(), () => {
      const before = changes === this.#rest.changes ? this.#rest.lengthMs : 0;
      const lengthMs = Math.min(backOffMsMax, Math.max(has.tuning.stallMs / 10, 1.5 * before));
      this.#rest = { untilMs: has.clock.monotonicMs() + lengthMs, lengthMs, changes };
      this.#running = undefined;
    });
  }

  #markAbsences(): void {
    const local = this.#local;
    const { roster, topology, zone, has } = local;
    this.#markAtMs = has.clock.monotonicMs() + has.tuning.stallMs / 10;
    const { changes } = local.detector;
    if (this.#markFailed?.changes === changes && has.clock.monotonicMs() - this.#markFailed.atMs < backOffMsMax) return;
    const verdict = this.#isFirstOf(topology.membersIn(zone)) ? judgeAbsences(local) : undefined;
    if (!verdict) return;
    const { node, mark } = verdict;
    const caller = this.#caller;
    function* record(): Task<void> {
      if (!(yield* swapRoster(caller, withMemberState(roster, [node], mark), has.tuning.giveUpMs))) return;
      has.observer.count(mark === "absent" ? "node_marked_absent" : "node_welcomed_back");
      const message =
        mark === "absent"
          ? "a peer has been down for long; its partitions are rebuilt on others"
          : "a peer is back, and gets its share again";
      has.logger.warn({ peer: nameOf(node) }, message);
    }
    this.#isMarking = true;
    this.#launch(record(), (hasFailed) => {
      this.#markFailed = hasFailed ? { changes, atMs: has.clock.monotonicMs() } : undefined;
      this.#isMarking = false;
      this.#markAtMs = has.clock.monotonicMs() + has.tuning.stallMs / 5;
    });
  }

  #launch(task: Task<void>, ended: (hasFailed: boolean) => void): Interrupt {
    return launch(
      task,
      () => ended(false),
      (error) => {
        if (!(error instanceof DPaxosError)) throw error;
        this.#local.has.logger.debug({ cause: error.message }, "a change of the members has to wait");
        ended(true);
      },
    );
  }
}
