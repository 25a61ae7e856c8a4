import { longStayMs } from "../../cluster/following.js";
import { amendPolicy, policyProblem, withoutEmptyZones, zoneProblem, type Policy } from "../../model/policy.js";
import type { Head } from "../../kv/head.js";
import { operationIdsOf, type PlacementGoal, type PlacementSettings } from "../../kv/placement-settings.js";
import { nameOf } from "../../model/node-id.js";
import type { Intent } from "../../paxos/quorums.js";
import type { Answer, AnswerOf, RequestOf } from "../../wire/requests.js";
import { holdMsMax, type CallOf } from "../../wire/call.js";
import type { PartitionContext } from "../partition-context.js";
import { obstacleTo, planFor, type PlanContext } from "../placement/plan.js";
import type { PlacementReconciler } from "../placement/reconciler.js";

type Context = PlanContext & Pick<PartitionContext, "now" | "wallMs">;
type Reconciler = Pick<PlacementReconciler, "mayConfigure" | "configure">;

/** How many policy updates can join one that is running. */
const joinedMax = 4;

type Refused = AnswerOf<"refused">;

function invalid(message: string): Refused {
  return { type: "refused", code: "INVALID_ARGUMENT", message };
}

function inWords(goal: PlacementGoal): string {
  if (goal.kind === "collect") return "an update or a collection";
  if (goal.kind === "handoff") return `a handoff to ${nameOf(goal.node)}`;
  return goal.kind === "move" ? `a move to ${goal.zone}` : `a move of the Leader Zone to ${goal.zone}`;
}

/**
 * Runs admin operations (the request `order`) one at a time: a move, a handoff, a policy update and so on. Each becomes
 * the partition's placement goal, and is answered when that goal has ended. `ticket` is the operation's id.
 */
export class AdminOperations {
  readonly #context: Context;
  readonly #head: Head;
  readonly #reconciler: Reconciler;
  readonly #intent: Intent;
  readonly #describe: () => Answer;
  #calls: CallOf<"order">[] = [];
  /** The id of the operation that this leader proposed last. */
  #proposedId: string | undefined;

  constructor(context: Context, head: Head, reconciler: Reconciler, intent: Intent, describe: () => Answer) {
    this.#context = context;
    this.#head = head;
    this.#reconciler = reconciler;
    this.#intent = intent;
    this.#describe = describe;
  }

  get isIdle(): boolean {
    return this.#calls.length === 0;
  }

  submit(call: CallOf<"order">): void {
    this.#calls.push(call);
  }

  advance(): void {
    if (this.#calls.length === 0) return;
    this.#calls = this.#calls.filter((call) => {
      const isOverdue = this.#context.now() - call.arrivedAtMs > holdMsMax;
      const answer = this.#process(call.request) ?? (isOverdue ? this.#timeoutAnswer(call.request) : undefined);
      if (answer) call.answer(answer);
      return !answer;
    });
  }

  release(answer: (doubtful: boolean) => Answer): void {
    for (const call of this.#calls.splice(0)) call.answer(answer(this.#mayTakeEffect(call.request)));
  }

  #mayTakeEffect({ ticket }: RequestOf<"order">): boolean {
    const { goal, ended } = this.#head.settings;
    return (
      ticket === this.#proposedId || operationIdsOf(goal).includes(ticket) || ended.some((end) => end.ticket === ticket)
    );
  }

  #timeoutAnswer(request: RequestOf<"order">): Answer {
    if (this.#mayTakeEffect(request)) return { type: "pending" };
    const { goal } = this.#head.settings;
    return { type: "overloaded", message: `the partition is busy with ${goal ? inWords(goal) : "another change"}` };
  }

  /** Starts the operation if it can. Returns its answer, or undefined if the call must wait. */
  #process(request: RequestOf<"order">): Answer | undefined {
    const { settings, tombstone } = this.#head;
    if (tombstone) return { type: "gone" };
    const end = settings.ended.find(({ ticket }) => ticket === request.ticket);
    if (end?.failure === null) return this.#describe();
    if (end) return { type: "abandoned", message: `${end.failure}; the partition stays where it was` };
    if (operationIdsOf(settings.goal).includes(request.ticket) || !this.#reconciler.mayConfigure) return undefined;

    const next = this.#settingsFor(request, settings);
    if ("code" in next) return next;
    const [running, goal] = [settings.goal, next.goal];
    // An update joins one that is running, which may be waiting for the very nodes that the new policy does without.
    const joins = request.order.kind === "update" && running?.kind === "collect" && running.also.length < joinedMax;
    if (running && goal && !joins) {
      const isAutomatic = running.kind === "collect" || (running.kind === "move" && running.automatic);
      if (isAutomatic || goal.kind === "collect" || inWords(running) === inWords(goal)) return undefined;
      return {
        type: "refused",
        code: "CONFLICT",
        message: `${inWords(running)} is under way; try again when it has ended`,
      };
    }
    const context = this.#context;
    const plan = planFor(context, this.#intent, next.policy, goal);
    // A plain handoff needs no electorate.
    const obstacle = obstacleTo(
      goal?.kind === "handoff" ? { ...plan, electorate: [[plan.leader]] } : plan,
      context.cluster.isUp,
    );
    if (obstacle !== undefined) return { type: "refused", code: "UNAVAILABLE", message: obstacle };
    this.#proposedId = request.ticket;
    this.#reconciler.configure(next);
    return undefined;
  }

  #settingsFor({ order, ticket }: RequestOf<"order">, settings: PlacementSettings): PlacementSettings | Refused {
    const collect: PlacementGoal = { ticket, kind: "collect", also: operationIdsOf(settings.goal) };
    const { cluster } = this.#context;
    const { sizes } = cluster.topology;
    const placed = (
      goal: PlacementGoal,
      zone: string,
      policy: Policy = settings.policy,
    ): PlacementSettings | Refused => {
      const problem = zoneProblem(policy, sizes, zone);
      return problem === undefined
        ? { ...settings, goal, restUntilMs: this.#context.wallMs() + longStayMs }
        : invalid(problem);
    };
    switch (order.kind) {
      case "move": {
        const reason = "an operator asked for it";
        return placed(
          { ticket, kind: "move", from: cluster.zone, zone: order.zone, reason, automatic: false },
          order.zone,
        );
      }
      case "handoff": {
        const node = cluster.topology.nodeNamed(order.node);
        if (node === undefined)
          return invalid(`there is no node "${order.node}"; the nodes are ${cluster.topology.names.join(", ")}`);
        if (cluster.topology.isBarred(node)) return invalid(`${order.node} is leaving the cluster`);
        return placed({ ticket, kind: "handoff", node }, cluster.topology.zoneOf(node), {
          ...settings.policy,
          nodeFailures: 0,
        });
      }
      case "leaderZone": {
        const { election } = settings.policy;
        if (election === "delegate" || election === "majority")
          return invalid(`election: ${election} has no Leader Zone`);
        return placed({ ticket, kind: "leaderZone", zone: order.zone }, order.zone);
      }
      case "update": {
        if (order.choices.historyMs && cluster.clusterVersion < 2)
          return invalid('historyMs needs version 2 of the cluster; "dpaxos upgrade status" says what it waits for');
        const policy = amendPolicy(settings.policy, order.choices);
        const problem = policyProblem(amendPolicy(withoutEmptyZones(settings.policy, sizes), order.choices), sizes);
        if (problem) return invalid(problem.message);
        return { ...settings, policy, policyVersion: settings.version + 1, goal: collect };
      }
      case "collect":
        return { ...settings, goal: collect };
    }
  }
}
