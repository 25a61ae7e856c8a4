/** Has one partition run commands: in its log if any of them writes, and otherwise as a read. */
import { asBuffer, type ByteString } from "../../../base/byte-string.js";
import { DPaxosError, OutcomeUnknownError } from "../../../base/errors.js";
import { attempt, type Task } from "../../../base/task.js";
import type { Operation } from "../../../kv/commands.js";
import { redisOperation, type Watch } from "../../../kv/redis/actions.js";
import { BufferedKeyspace } from "../../../kv/redis/buffered-keyspace.js";
import { RedisLimitError } from "../../../kv/redis/command-work.js";
import { binaryPrefix, entryKeysOf, redisNamesMax } from "../../../kv/redis/entry-keys.js";
import { wrongType } from "../../../kv/redis/errors.js";
import type { KeySource } from "../../../kv/redis/key-source.js";
import { redisLimits } from "../../../kv/redis/keyspace.js";
import type { RedisOperation } from "../../../kv/redis/operation.js";
import { errorReply, nullArray, ok, type Reply } from "../../../kv/redis/reply.js";
import { runBlock, runPipeline } from "../../../kv/redis/run-commands.js";
import { replyIn, revisionOf, send, type Cluster } from "./calls.js";
import type { Plan } from "./plan.js";

/** What a partition has answered, and its revision at that time. */
export interface Answered<Output> {
  output: Output;
  revision: number;
  /** An earlier revision from which on the output has been the same, if one is known. */
  since?: number;
}

const noKeys: KeySource = { find: () => undefined, rowsOf: () => ({ get: () => undefined, scan: () => [] }) };

function isCommand({ commands: [argv] }: Plan, name: string, length: number): boolean {
  return argv?.length === length && argv[0]?.toLowerCase() === name;
}

function putOf(plan: Plan): Operation | undefined {
  const [name = binaryPrefix, value = ""] = [plan.places[0]?.name, plan.commands[0]?.[2]];
  const isPut = isCommand(plan, "set", 3) && !name.startsWith(binaryPrefix) && value.length <= redisLimits.stringBytes;
  return isPut ? { op: "put", key: name, value: Buffer.from(value, "latin1") } : undefined;
}

/** Each key is read as a string, and as a collection to tell a wrong type from an absent key. */
function* callGets(cluster: Cluster, partition: ByteString, plans: Plan[]): Task<Answered<Reply[]>> {
  const ops: Extract<Operation, { op: "get" }>[] = [];
  for (const { places } of plans) for (const key of entryKeysOf(places[0]?.name ?? "")) ops.push({ op: "get", key });
  const answer = yield* send(cluster, partition, { type: "read", checks: [], ops });
  const [results, revision] = [answer.type === "txn" ? answer.results : [], revisionOf(answer)];
  let since = 0;
  const output = plans.map((_, index) => {
    const [string, header] = [results[2 * index], results[2 * index + 1]];
    const entry = string?.op === "get" ? string.entry : null;
    since = Math.max(since, entry?.revision ?? revision);
    if (entry) return asBuffer(entry.value).toString("latin1");
    return header?.op === "get" && header.entry ? errorReply(wrongType().message) : null;
  });
  return { output, revision, since };
}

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

/**
 * Runs commands on one partition in order, and returns the replies of the first or of more. Plain `SET`s and `GET`s are the
 * SDK's puts and gets, whose encodings are the cheapest.
 */
export function* callPipeline(cluster: Cluster, plans: Plan[]): Task<Answered<Reply[]>> {
  const partition = plans[0]?.partition ?? "";
  if (plans.every((plan) => isCommand(plan, "get", 2))) return yield* callGets(cluster, partition, plans);
  const ops = plans.map(putOf).filter((put) => put !== undefined);
  if (ops.length === plans.length) {
    const answer = yield* attempt(send(cluster, partition, { type: "write", checks: [], ops }, { create: {} }));
    if (!(answer instanceof DPaxosError)) return { output: plans.map(() => ok), revision: revisionOf(answer) };
    // At a size limit, the general way judges each command and gives Redis's error.
    if (answer.code !== "LIMIT_EXCEEDED") throw answer;
  }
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
