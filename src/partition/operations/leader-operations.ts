import type { NodeId } from "../../model/node-id.js";
import type { DeclaredIntents, Message } from "../../paxos/messages.js";
import type { Answer } from "../../wire/requests.js";
import type { Writes } from "../data/writes.js";
import type { PartitionContext } from "../partition-context.js";
import type { KvLeader } from "../paxos-state-machine.js";
import type { LargeCopyLimiter } from "../placement/large-copy-limiter.js";
import { MembershipChange } from "../placement/membership-change.js";
import type { PlacementReconciler } from "../placement/reconciler.js";
import { AdminOperations } from "./admin-operations.js";
import { Describe } from "./describe.js";
import { describe } from "./description.js";
import { Verifier } from "./verifier.js";

interface LeaderOperationsParts {
  leader: KvLeader;
  writes: Pick<Writes, "propose">;
  reconciler: PlacementReconciler;
  largeCopies: LargeCopyLimiter;
}

/** The parts that serve operators' calls at a leader. They are built for the first such call, and dropped when idle. */
export class LeaderOperations {
  readonly admin: AdminOperations;
  readonly describe: Describe;
  readonly verifier: Verifier;
  readonly membershipChange: MembershipChange;

  constructor(context: PartitionContext, { leader, writes, reconciler, largeCopies }: LeaderOperationsParts) {
    const { replication } = leader;
    const { head } = leader.machine;
    const described = (declared?: DeclaredIntents): Answer => ({
      type: "described",
      description: describe(context, leader, head, reconciler.plan, declared),
    });
    this.admin = new AdminOperations(context, head, reconciler, replication.term.intent, described);
    this.describe = new Describe(context, described);
    this.verifier = new Verifier(context, replication, head, writes);
    this.membershipChange = new MembershipChange(context, head, reconciler, largeCopies);
  }

  get isIdle(): boolean {
    return this.admin.isIdle && this.describe.isIdle && this.verifier.isIdle && this.membershipChange.isIdle;
  }

  handle(from: NodeId, message: Message): void {
    if (message.type === "polled") this.describe.electorate.handlePolled(from, message);
    if (message.type === "audited") this.verifier.handleScrubReport(from, message);
  }

  release(answer: (doubtful: boolean) => Answer): void {
    this.admin.release(answer);
    for (const part of [this.describe, this.verifier, this.membershipChange]) part.release(answer(false));
  }
}
