/** Which partitions can never serve again without nodes that are lost, and what is left of each. */
import type { RpcClient, Reach } from "../rpc/rpc-client.js";
import { readListings } from "../directory/records.js";
import { call, insist } from "../rpc/call-tasks.js";
import type { Membership } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import { DPaxosError, errorOf } from "../base/errors.js";
import type { NodeId } from "../model/node-id.js";
import { latestSuccessor, mergeDeclaredIntents } from "../paxos/elector.js";
import { isElectorateQuorum, isFenceQuorum, isWriteQuorum, nodesOf, type Intent } from "../paxos/quorums.js";
import { mergeViews, type PartitionInfo, type View } from "../paxos/view.js";
import { attempt, forEachConcurrently, type Task } from "../base/task.js";
import type { Answer, AnswerOf, Request } from "../wire/requests.js";
import { concerning } from "./backup.js";

const concurrency = 16;
/** A partition that is clearing itself is asked this often, which is for about as many seconds. */
const asksMax = 300;

export interface Casualty {
  about: PartitionInfo;
  /** The copy that has come furthest among the nodes that are left. */
  best: { node: NodeId; revision: number } | undefined;
  /** Whether a node that is left knows it to be deleted. */
  isDeleted: boolean;
}

type Inspection = AnswerOf<"inspected"> & { node: NodeId };

export interface Loss {
  roster: Membership;
  isLost: (node: NodeId) => boolean;
  timeoutMs: number;
}

export function survivorsOf({ roster, isLost }: Loss): NodeId[] {
  return new Topology(roster.zones).nodes.filter((node) => !isLost(node));
}

/** Any node may be the one that knows where the partition has gone, or that has its best copy, so all must answer. */
export function* askSurvivors(caller: RpcClient, loss: Loss, request: Request): Task<(Answer & { node: NodeId })[]> {
  const answers: (Answer & { node: NodeId })[] = [];
  const nodes = survivorsOf(loss);
  yield* forEachConcurrently(nodes, nodes.length, function* (node) {
    const answer = yield* attempt(insist(caller, node, request, loss.timeoutMs));
    if (answer instanceof DPaxosError)
      throw errorOf(answer.code, `${answer.message}; every other node must answer, so start it or abandon it too`);
    answers.push({ ...answer, node });
  });
  return answers;
}

/** `lost` lacks a quorum outright. `blocked` could not elect a leader or finish a move, but one that it has may clear that. */
function judge(
  { office, electorate }: View,
  inspections: Inspection[],
  { roster, isLost }: Loss,
): "well" | "blocked" | "lost" {
  const topology = new Topology(roster.zones);
  const isLeft = (node: NodeId): boolean => topology.has(node) && !isLost(node);
  if (!isElectorateQuorum(electorate, isLeft) || !isWriteQuorum(office.intent, isLeft)) return "lost";
  const states = inspections.flatMap(({ elector }) =>
    elector && elector.electorate.generation >= electorate.generation ? [elector] : [],
  );
  const current = states.filter((state) => state.electorate.generation === electorate.generation);
  const successors = [
    ...states.flatMap((state) => [state.electorate, state.successor ?? []].flat()),
    latestSuccessor(current) ?? [],
  ].flat();
  const intents = [office, ...mergeDeclaredIntents(states.map(({ ledger }) => ledger)).intents].map(
    ({ intent }) => intent,
  );
  const isVoid = (intent: Intent): boolean => nodesOf(intent).some((node) => topology.isGone(node));
  const isClear =
    successors.every((each) => isElectorateQuorum(each, isLeft)) &&
    intents.every((intent) => isVoid(intent) || isFenceQuorum(intent, isLeft));
  return isClear ? "well" : "blocked";
}

type Finding = Casualty & { verdict: ReturnType<typeof judge>; isHalted: boolean };

function* examine(caller: RpcClient, listed: PartitionInfo, loss: Loss, halt: boolean | null = null): Task<Finding> {
  const answers = yield* askSurvivors(caller, loss, {
    type: "inspect",
    partition: listed.birth.id,
    version: loss.roster.version,
    halt,
  });
  const inspections = answers.filter((answer) => answer.type === "inspected");
  const view = inspections.reduce((merged, inspection) => mergeViews(merged, inspection.view), listed.view);
  const isDeleted = answers.some(
    (answer) => answer.type === "gone" || (answer.type === "inspected" && answer.isDeleted),
  );
  const copies = inspections.flatMap(({ node, revision }) =>
    revision === null || isDeleted ? [] : [{ node, revision }],
  );
  const [best] = copies.sort((a, b) => b.revision - a.revision || (a.node < b.node ? -1 : 1));
  return {
    about: { birth: listed.birth, view },
    best,
    isDeleted,
    verdict: judge(view, inspections, loss),
    isHalted: inspections.some(({ isHalted }) => isHalted),
  };
}

/**
 * Goes through all partitions. Unless it is a dry run, one that is only blocked first gets the time to clear itself. One that
 * does not is halted at every node and then judged for good, so no write is acknowledged after its copy has been chosen.
 */
export function* findCasualties(
  { caller }: Reach,
  loss: Loss,
  isDryRun: boolean,
  take: (casualty: Casualty) => Task<void> | undefined,
): Task<void> {
  function* consider(listed: PartitionInfo): Task<void> {
    let finding = yield* examine(caller, listed, loss);
    if (finding.verdict === "blocked" && !finding.isHalted && !isDryRun) {
      const work = { type: "conform", epoch: loss.roster.epoch } as const;
      for (let asks = 0; asks < asksMax; asks++) {
        const answer = yield* attempt(call(caller, listed.birth.name, work, { timeoutMs: loss.timeoutMs }));
        if (answer instanceof DPaxosError || answer.type !== "pending") break;
      }
      finding = yield* examine(caller, listed, loss);
    }
    if (finding.verdict !== "well" && !isDryRun) finding = yield* examine(caller, listed, loss, true);
    if (finding.verdict === "well" && finding.isHalted && !isDryRun) yield* examine(caller, listed, loss, false);
    const task = finding.verdict === "well" ? undefined : take(finding);
    if (task) yield* task;
  }
  yield* readListings(caller, "", loss.timeoutMs, (page) =>
    forEachConcurrently(page, concurrency, (listed) => concerning(listed.birth.name, consider(listed))),
  );
}
