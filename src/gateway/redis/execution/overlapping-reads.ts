/**
 * Runs a pipeline's reads of several partitions at once (rule 28). They must still seem to run in order: a client that reads a
 * flag and then its data must not get a new flag with old data. A reply that is no newer than a revision seen beforehand was
 * true at the start. For the others a second round confirms that their partitions are unchanged, so they were all true at the
 * instant between the two rounds.
 */
import { DPaxosError } from "../../../base/errors.js";
import { attempt, forEachConcurrently, wait, type Task } from "../../../base/task.js";
import { limits } from "../../../kv/limits.js";
import { entryKeysOf } from "../../../kv/redis/entry-keys.js";
import type { Reply } from "../../../kv/redis/reply.js";
import { revisionOf, send, type Answered, type Cluster } from "./calls.js";
import { callGroup } from "./one-partition.js";
import type { Plan } from "./plan.js";
import type { SharedRequests } from "./shared-requests.js";

/** A later partition delays the earlier replies by at most this in each round. Its commands then wait for their turn. */
const laterTimeoutMs = 1000;
/** The SDK's touch changes these replies without a new revision. */
const showsExpiry = /^p?(?:ttl|expiretime)$/i;

/** Whether these neighbouring commands on one partition may overlap with those on others. */
export function mayOverlap(plans: Plan[]): boolean {
  let keys = 0;
  for (const { places, writes, bytes, commands, plain } of plans) {
    if (writes || bytes > limits.valueBytes || (!plain && showsExpiry.test(commands[0]?.[0] ?? ""))) return false;
    keys += places.length;
  }
  return 2 * keys <= limits.transactionItems;
}

/** Reads the partition's revision. The checks only name the keys, so that the read waits for their holds and their expiry. */
function probe(cluster: Cluster, plans: Plan[]): ReturnType<typeof send> {
  const keys = plans.flatMap(({ places }) => places.flatMap(({ name }) => entryKeysOf(name)));
  const checks = keys.map((key) => ({ key, revision: 0 }));
  return send(cluster, plans[0]?.partition ?? "", { type: "read", checks, ops: [] }, { follow: false });
}

/** Returns the index of the first of the groups from `start` on whose partition is no longer at the revision of its result. */
function* firstChanged(cluster: Cluster, groups: Plan[][], results: Answered<Reply[]>[], start: number): Task<number> {
  let end = results.length;
  yield* forEachConcurrently([...results.entries()].slice(start), end - start, function* ([index, result]) {
    const answer = yield* attempt(probe(cluster, groups[index] ?? []));
    if (answer instanceof DPaxosError || revisionOf(answer) !== result.revision) end = Math.min(end, index);
  });
  return end;
}

/**
 * Each group has neighbouring commands on one partition. Returns the replies up to the first group that has failed or changed,
 * and the caller sends the rest again.
 */
export function* readOverlapping(cluster: Cluster, shared: SharedRequests, groups: Plan[][]): Task<Reply[]> {
  const hurried = { ...cluster, timeoutMs: Math.min(cluster.timeoutMs, laterTimeoutMs) };
  const seenBefore = groups.map(([plan]) => cluster.rpc.seenRevision(plan?.partition ?? ""));
  const results = new Array<Answered<Reply[]>>(groups.length);
  let end = groups.length;
  yield* wait<undefined>((done) => {
    let open = groups.length;
    groups.forEach((plans, index) =>
      callGroup(index === 0 ? cluster : hurried, shared, plans, (result) => {
        if (result instanceof Error && index === 0) return done(result);
        if (result instanceof Error) end = Math.min(end, index);
        else if ((results[index] = result).output.length < plans.length) end = Math.min(end, index + 1);
        if (--open === 0) done(undefined);
      }),
    );
    return undefined;
  });
  results.length = end;
  // The groups before this one count as run at the start, and this one when it was read. Only later ones need a second round.
  const firstNew = results.findIndex(({ revision, since = revision }, index) => since > (seenBefore[index] ?? 0));
  if (firstNew >= 0 && firstNew + 1 < end) results.length = yield* firstChanged(hurried, groups, results, firstNew + 1);
  const replies: Reply[] = [];
  for (const { output } of results) for (const reply of output) replies.push(reply);
  return replies;
}
