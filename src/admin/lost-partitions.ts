/** Finds the partitions that can never serve again without the lost nodes, and what is left of each. */
import type { RpcClient, ClusterConnection } from "../rpc/rpc-client.js";
import { isZoneDirectoryId, idsPerZoneDirectory } from "../model/descriptor.js";
import { readListings } from "../directory/records.js";
import { call, askWithRetries } from "../rpc/call-tasks.js";
import type { Membership } from "../cluster/membership.js";
import { Topology } from "../cluster/topology.js";
import { DPaxosError, errorOf } from "../base/errors.js";
import type { NodeId } from "../model/node-id.js";
import { mergeDeclaredIntents } from "../paxos/declared-intents.js";
import { latestSuccessor } from "../paxos/leader-zone.js";
import { isElectorateQuorum, isFenceQuorum, isWriteQuorum, nodesOf, type Intent } from "../paxos/quorums.js";
import { mergeViews, type PartitionInfo, type View } from "../paxos/view.js";
import { attempt, forEachConcurrently, type Task } from "../base/task.js";
import type { Answer, AnswerOf, Request } from "../wire/requests.js";
import { namingPartition } from "./errors.js";
import type { LostTransactions } from "./lost-transactions.js";

const concurrency = 16;
/** How often a blocked partition is asked whether it has recovered. Each request takes about a second. */
const asksMax = 300;

export interface LostPartition {
  info: PartitionInfo;
  /** The copy with the highest revision among the surviving nodes. */
  bestCopy: { node: NodeId; revision: number } | undefined;
  /** Whether a surviving node knows that the partition was deleted. */
  isDeleted: boolean;
}

type Inspection = AnswerOf<"inspected"> & { node: NodeId };

export interface NodeLoss {
  membership: Membership;
  isLost: (node: NodeId) => boolean;
  timeoutMs: number;
  /** Is told what each partition's best copy has of transactions across partitions. */
  transactions?: LostTransactions;
}

function survivorsOf({ membership, isLost }: NodeLoss): NodeId[] {
  return new Topology(membership.zones).nodes.filter((node) => !isLost(node));
}

/**
 * Sends the request to every surviving node. All must answer, since any one may be the only node that knows where a
 * partition has moved, or that has its best copy.
 */
export function* askSurvivors(rpc: RpcClient, loss: NodeLoss, request: Request): Task<(Answer & { node: NodeId })[]> {
  const answers: (Answer & { node: NodeId })[] = [];
  const nodes = survivorsOf(loss);
  yield* forEachConcurrently(nodes, nodes.length, function* (node) {
    const answer = yield* attempt(askWithRetries(rpc, node, request, loss.timeoutMs));
    if (answer instanceof DPaxosError)
      throw errorOf(answer.code, `${answer.message}; every other node must answer, so start it or abandon it too`);
    answers.push({ ...answer, node });
  });
  return answers;
}

/**
 * Judges a partition by its surviving nodes. A `lost` one lacks a quorum. A `blocked` one could not elect a leader or
 * finish a move, but its current leader may still repair that.
 */
function assessQuorums(
  { office, electorate }: View,
  inspections: Inspection[],
  { membership, isLost }: NodeLoss,
): "healthy" | "blocked" | "lost" {
  const topology = new Topology(membership.zones);
  const survives = (node: NodeId): boolean => topology.has(node) && !isLost(node);
  if (!isElectorateQuorum(electorate, survives) || !isWriteQuorum(office.intent, survives)) return "lost";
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
  const hasRemovedNode = (intent: Intent): boolean => nodesOf(intent).some((node) => topology.isGone(node));
  const canElect =
    successors.every((each) => isElectorateQuorum(each, survives)) &&
    intents.every((intent) => hasRemovedNode(intent) || isFenceQuorum(intent, survives));
  return canElect ? "healthy" : "blocked";
}

/** Whether the id was given by a zone's directory that has been replaced since. */
function isFromLostDirectory(id: number, { membership }: NodeLoss): boolean {
  const directory = id - (id % idsPerZoneDirectory);
  return isZoneDirectoryId(directory) && !membership.directories?.some(({ info }) => info.birth.id === directory);
}

type Finding = LostPartition & { health: ReturnType<typeof assessQuorums>; isHalted: boolean };

function* inspect(rpc: RpcClient, listed: PartitionInfo, loss: NodeLoss, halt: boolean | null = null): Task<Finding> {
  const answers = yield* askSurvivors(rpc, loss, {
    type: "inspect",
    partition: listed.birth.id,
    version: loss.membership.version,
    halt,
  });
  const inspections = answers.filter((answer) => answer.type === "inspected");
  const view = inspections.reduce((merged, inspection) => mergeViews(merged, inspection.view), listed.view);
  const isDeleted = answers.some(
    (answer) => answer.type === "gone" || (answer.type === "inspected" && answer.isDeleted),
  );
  // A directory that was rebuilt may have missed the tombstone, which no node is left to write.
  const isLeftOver = isFromLostDirectory(listed.birth.id, loss) && answers.some(({ type }) => type === "gone");
  const copies = inspections.flatMap(({ node, revision, slot = 0, unfinished }) =>
    revision === null || isDeleted ? [] : [{ node, revision, slot, unfinished }],
  );
  const [bestCopy] = copies.sort((a, b) => b.revision - a.revision || b.slot - a.slot || (a.node < b.node ? -1 : 1));
  loss.transactions?.noteCopy(listed.birth, bestCopy?.unfinished);
  return {
    info: { birth: listed.birth, view },
    bestCopy,
    isDeleted,
    health: isLeftOver ? "lost" : assessQuorums(view, inspections, loss),
    isHalted: inspections.some(({ isHalted }) => isHalted),
  };
}

/**
 * Inspects a partition, and returns what is left of it if it cannot continue. Unless it is a dry run, a blocked
 * partition first gets time to recover. If it does not, it is halted at every node and inspected once more, so that no
 * write is acknowledged after its best copy has been chosen.
 */
export function* findIfLost(
  rpc: RpcClient,
  listed: PartitionInfo,
  loss: NodeLoss,
  isDryRun: boolean,
): Task<LostPartition | undefined> {
  let finding = yield* inspect(rpc, listed, loss);
  if (finding.health === "blocked" && !finding.isHalted && !isDryRun) {
    const body = { type: "conform", epoch: loss.membership.epoch } as const;
    for (let asks = 0; asks < asksMax; asks++) {
      const answer = yield* attempt(call(rpc, listed.birth.name, body, { timeoutMs: loss.timeoutMs }));
      if (answer instanceof DPaxosError || answer.type !== "pending") break;
    }
    finding = yield* inspect(rpc, listed, loss);
  }
  if (finding.health !== "healthy" && !isDryRun) finding = yield* inspect(rpc, listed, loss, true);
  if (finding.health === "healthy" && finding.isHalted && !isDryRun) yield* inspect(rpc, listed, loss, false);
  return finding.health === "healthy" ? undefined : finding;
}

/**
 * Inspects every partition, and calls `onLost` for each that cannot continue. A dry run comes before the zones' directories are
 * rebuilt, so it reads those that are down from their mirrors.
 */
export function* findLostPartitions(
  { rpc }: ClusterConnection,
  loss: NodeLoss,
  isDryRun: boolean,
  onLost: (lost: LostPartition) => Task<unknown> | undefined,
): Task<void> {
  function* checkPartition(listed: PartitionInfo): Task<void> {
    const lost = yield* findIfLost(rpc, listed, loss, isDryRun);
    const task = lost && onLost(lost);
    if (task) yield* task;
  }
  const checkPage = (page: PartitionInfo[]): Task<unknown> =>
    forEachConcurrently(page, concurrency, (listed) => namingPartition(listed.birth.name, checkPartition(listed)));
  yield* readListings(rpc, "", loss.timeoutMs, checkPage, isDryRun);
}
