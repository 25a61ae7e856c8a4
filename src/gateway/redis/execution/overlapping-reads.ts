/**
 * Runs a pipeline's reads of several partitions at once (rule 28). They must still seem to run in order: a client that reads a
 * flag and then its data must not get a new flag with old data. A reply that is no newer than a revision seen beforehand was
 * true at the start. For the others a second round confirms that their partitions are unchanged, so they were all true at the
 * instant between the two rounds.
 */
import { DPaxosError } from "../../../base/errors.js";
import { attempt, forEachConcurrently, type Task } from "../../../base/task.js";
import { limits } from "../../../kv/limits.js";
import { entryKeysOf } from "../../../kv/redis/entry-keys.js";
import type { Reply } from "../../../kv/redis/reply.js";
import { revisionOf, send, type Cluster } from "./calls.js";
import { callPipeline, type Answered } from "./one-partition.js";
import type { Plan } from "./plan.js";

/** A later partition delays the earlier replies by at most this in each round. Its commands then wait for their turn. */
const laterTimeoutMs = 1000;
/** The SDK's touch changes these replies without a new revision. */
const showsExpiry = /^p?(?:ttl|expiretime)$/i;

/** Whether these neighbouring commands on one partition may overlap with those on others. */
export function mayOverlap(plans: Plan[]): boolean {
  const keys = plans.reduce((count, { places }) => count + places.length, 0);
  return (
    2 * keys <= limits.transactionItems &&
    plans.every(
      ({ writes, bytes, commands }) =>
        !writes && bytes <= limits.valueBytes && !showsExpiry.test(commands[0]?.[0] ?? ""),
    )
  );
}

/** Reads the partition's revision. The checks only name the keys, so that the read waits for their holds and their expiry. */
function probe(cluster: Cluster, plans: Plan[]): ReturnType<typeof send> {
  const keys = plans.flatMap(({ places }) => places.flatMap(({ name }) => entryKeysOf(name)));
  const checks = keys.map((key) => ({ key, revision: 0 }));
  return send(cluster, plans[0]?.partition ?? "", { type: "read", checks, ops: [] }, { follow: false });
}

/**
 * Each group has neighbouring commands on one partition. Returns the replies up to the first group that has failed or changed,
 * and the caller sends the rest again.
 */
export function* readOverlapping(cluster: Cluster, groups: Plan[][]): Task<Reply[]> {
  const hurried = { ...cluster, timeoutMs: Math.min(cluster.timeoutMs, laterTimeoutMs) };
  const seenBefore = groups.map(([plan]) => cluster.rpc.seenRevision(plan?.partition ?? ""));
  const results: Answered<Reply[]>[] = [];
  let end = groups.length;
  yield* forEachConcurrently(groups.entries(), end, function* ([index, plans]) {
    const result = index === 0 ? yield* callPipeline(cluster, plans) : yield* attempt(callPipeline(hurried, plans));
    if (result instanceof DPaxosError) end = Math.min(end, index);
    else if ((results[index] = result).output.length < plans.length) end = Math.min(end, index + 1);
  });
  // The groups before this one count as run at the start, and this one when it was read. Only later ones need a second round.
  const firstNew = results
    .slice(0, end)
    .findIndex(({ revision, since = revision }, index) => since > (seenBefore[index] ?? 0));
  const unconfirmed = firstNew < 0 ? [] : [...results.entries()].slice(firstNew + 1, end);
  if (unconfirmed.length > 0) {
    yield* forEachConcurrently(unconfirmed, unconfirmed.length, function* ([index, result]) {
      const answer = yield* attempt(probe(hurried, groups[index] ?? []));
      if (answer instanceof DPaxosError || revisionOf(answer) !== result.revision) end = Math.min(end, index);
    });
  }
  return ([] as Reply[]).concat(...results.slice(0, end).map(({ output }) => output));
}
