/** Has one partition run commands: in its log if any of them writes, and otherwise as a read. */
import { asError, DPaxosError, OutcomeUnknownError } from "../../../base/errors.js";
import { launch, type Task } from "../../../base/task.js";
import { redisOperation, type Watch } from "../../../kv/redis/actions.js";
import { BufferedKeyspace } from "../../../kv/redis/buffered-keyspace.js";
import { RedisLimitError } from "../../../kv/redis/command-work.js";
import { redisNamesMax } from "../../../kv/redis/entry-keys.js";
import type { KeySource } from "../../../kv/redis/key-source.js";
import { redisLimits } from "../../../kv/redis/keyspace.js";
import type { RedisOperation } from "../../../kv/redis/operation.js";
import { nullArray, type Reply } from "../../../kv/redis/reply.js";
import { runBlock, runPipeline } from "../../../kv/redis/run-commands.js";
import { replyIn, revisionOf, send, type Answered, type Cluster } from "./calls.js";
import type { Plan } from "./plan.js";
import type { SharedRequests } from "./shared-requests.js";

const noKeys: KeySource = { find: () => undefined, rowsOf: () => ({ get: () => undefined, scan: () => [] }) };

/**
 * Sends an operation. If the partition does not exist, the commands run here on no keys. Only if they then write is the
 * partition created.
 */
function* callOperation(
  cluster: Cluster,
  { partition = "", writes }: Pick<Plan, "partition" | "writes">,
  operation: RedisOperation,
  runHere: (keyspace: BufferedKeyspace, revision: number) => Reply,
): Task<Answered<Reply>> {
  if (operation.input.length > redisLimits.messageBytes || operation.names.length > redisNamesMax) {
    const limit = `${redisLimits.messageBytes} bytes and ${redisNamesMax} keys`;
    throw new RedisLimitError(`ERR a command or a block may have ${limit}; send less at once`);
  }
  const body = writes
    ? { type: "write" as const, checks: [], ops: [operation] }
    : { type: "read" as const, checks: [], ops: [operation] };
  let answer = yield* send(cluster, partition, body);
  while (answer.type === "absent") {
    const keyspace = new BufferedKeyspace(noKeys, Math.floor(cluster.rpc.transport.timeMs()), cluster.random);
    const revision = revisionOf(answer);
    const output = runHere(keyspace, revision);
    if (keyspace.changes.length === 0) return { output, revision };
    answer = yield* send(cluster, partition, body, { create: {} });
  }
  return { output: replyIn(answer), revision: answer.revision };
}

function* callPipeline(cluster: Cluster, plans: Plan[]): Task<Answered<Reply[]>> {
  const partition = plans[0]?.partition ?? "";
  const commands = plans.flatMap((plan) => plan.commands);
  const names = new Set(plans.flatMap(({ places }) => places.map(({ name }) => name)));
  const operation = redisOperation("pipeline", [...names], commands);
  const writes = plans.some((plan) => plan.writes);
  const { output, revision } = yield* callOperation(cluster, { partition, writes }, operation, (keyspace) =>
    runPipeline(keyspace, commands),
  );
  if (!Array.isArray(output) || output.length === 0) throw new OutcomeUnknownError("a node's reply is ill-formed");
  return { output, revision };
}

type GroupCallback = (result: Answered<Reply[]> | Error) => void;

function launchPipeline(cluster: Cluster, plans: Plan[], done: GroupCallback): void {
  launch(callPipeline(cluster, plans), done, (error) => done(asError(error)));
}

/**
 * Runs commands on one partition in order. `done` gets the replies of the first or of more, perhaps before this returns. It is
 * no task, as a task would cost more than all else in a plain `GET`.
 */
export function callGroup(cluster: Cluster, shared: SharedRequests, plans: Plan[], done: GroupCallback): void {
  const plain = plans[0]?.plain;
  if (!plain || plans.some((plan) => plan.plain !== plain)) launchPipeline(cluster, plans, done);
  else if (plain === "get") shared.add(cluster, plans, done);
  else {
    shared.add(cluster, plans, (result) => {
      // At a size limit, the general way judges each command and gives Redis's error.
      if (result instanceof DPaxosError && result.code === "LIMIT_EXCEEDED") launchPipeline(cluster, plans, done);
      else done(result);
    });
  }
}

export function* callBlock(cluster: Cluster, plan: Plan, watches: Watch[]): Task<Reply> {
  const names = new Set(plan.places.map(({ name }) => name));
  const operation = redisOperation("block", [...names], [plan.commands, watches]);
  const { output } = yield* callOperation(cluster, plan, operation, (keyspace, revision) => {
    // A partition that was deleted after the `WATCH` may have had the key.
    const replies = watches.some(([, seen, since]) => seen > 0 || since !== revision)
      ? nullArray
      : runBlock(keyspace, plan.commands);
    if (replies instanceof RedisLimitError) throw replies;
    return replies;
  });
  return output;
}
