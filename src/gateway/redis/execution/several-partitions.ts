/**
 * Runs commands on the keys of several partitions (rule 28). They run here, on what has been fetched, and again after each
 * fetch of what they have missed. A transaction across partitions then writes their changes, unless a key has changed.
 */
import type { ByteString } from "../../../base/byte-string.js";
import { DPaxosError, UnavailableError } from "../../../base/errors.js";
import { forEachConcurrently, wait, type Task } from "../../../base/task.js";
import { isMetWhenEmpty } from "../../../kv/checks.js";
import { limits, transactionLimits } from "../../../kv/limits.js";
import { outputSchemas, redisOperation, type Fetch, type KeyChange } from "../../../kv/redis/actions.js";
import { BufferedKeyspace } from "../../../kv/redis/buffered-keyspace.js";
import { RedisLimitError } from "../../../kv/redis/command-work.js";
import { entryKeysOf } from "../../../kv/redis/entry-keys.js";
import { RedisError } from "../../../kv/redis/errors.js";
import { placeOf } from "../../../kv/redis/key-names.js";
import { redisLimits } from "../../../kv/redis/keyspace.js";
import { nullArray, type Reply } from "../../../kv/redis/reply.js";
import { runBlock, seededRandom } from "../../../kv/redis/run-commands.js";
import { BufferedPart } from "../../../rpc/transactions/buffered-part.js";
import type { TransactionRun } from "../../../rpc/transactions/run.js";
import { transact, type Ending } from "../../../rpc/transactions/transact.js";
import type { WatchedKey } from "../executor.js";
import { outputIn, revisionOf, send, type Cluster } from "./calls.js";
import { FetchedKeys, NotFetched } from "./fetched-keys.js";
import type { Plan } from "./plan.js";

/** Commands that only read hold nothing, and so may use more partitions than a commit. */
const readPartitionsMax = 1000;
/** Each key takes two of a transaction's checks. */
const keysMax = limits.transactionItems / 2 - 1;
/** The bounds on what one attempt fetches, and on the work of all its runs. */
const fetchedBytesMax = 64 * 1024 * 1024;
const workMax = 8 * redisLimits.work;
const noBytes = new Uint8Array(0);

function tooLarge(what: string): RedisLimitError {
  return new RedisLimitError(
    `ERR on keys of several tags, a command may ${what}; give the keys one tag, or do less at once`,
  );
}

/** One attempt, which is one run of the transaction. */
class Attempt {
  readonly #cluster: Cluster;
  readonly #run: TransactionRun;
  readonly #plan: Plan;
  readonly #keys = new FetchedKeys();
  readonly #deadlineMs: number;

  constructor(cluster: Cluster, run: TransactionRun, plan: Plan, timeLeftMs: number) {
    this.#cluster = cluster;
    this.#run = run;
    this.#plan = plan;
    this.#deadlineMs = cluster.rpc.clock.monotonicMs() + timeLeftMs;
  }

  *perform(watched: WatchedKey[]): Task<Reply> {
    const keys = this.#keys;
    // Every run makes the same random choices, so that it needs what the one before it has missed.
    const seed = Math.floor(this.#cluster.random() * 2 ** 32);
    for (const place of this.#plan.places) keys.find(place);
    for (let work = 0; work <= workMax && keys.bytes <= fetchedBytesMax;) {
      yield* forEachConcurrently(keys.takeWanted(), 32, ([partition, fetches]) => this.#fetch(partition, fetches));
      if (this.#run.isOutdated) return null;
      if (watched.some(({ key, revision }) => (keys.find(placeOf(key))?.revision ?? 0) !== revision)) return nullArray;
      const keyspace = new BufferedKeyspace(keys, Math.floor(this.#cluster.rpc.transport.timeMs()), seededRandom(seed));
      try {
        const replies = runBlock(keyspace, this.#plan.commands);
        if (keys.isComplete && replies instanceof RedisLimitError) throw replies;
        if (keys.isComplete && Array.isArray(replies)) {
          this.#write(keyspace.changes);
          return replies;
        }
      } catch (error) {
        if (!(error instanceof NotFetched)) throw error;
      }
      work += keyspace.work.cost;
    }
    throw tooLarge(`read about ${fetchedBytesMax} bytes`);
  }

  #partOf(partition: ByteString): BufferedPart {
    const { parts } = this.#run;
    const part = parts.get(partition) ?? new BufferedPart(partition);
    const partitionsMax = this.#plan.writes ? transactionLimits.partitions : readPartitionsMax;
    if (parts.set(partition, part).size > partitionsMax) throw tooLarge(`use ${partitionsMax} tags`);
    return part;
  }

  /** Each read checks the earlier ones of its partition. Any write to a collection changes the revision of its key. */
  *#fetch(partition: ByteString, fetches: Fetch[]): Task<void> {
    const part = this.#partOf(partition);
    const names = fetches.map(([name]) => name);
    if (part.checks.length / 2 + names.filter((name) => !part.reads.has(name)).length > keysMax)
      throw tooLarge(`use ${keysMax} keys of each tag`);
    const timeoutMs = Math.ceil(this.#deadlineMs - this.#cluster.rpc.clock.monotonicMs());
    if (timeoutMs <= 0) throw new UnavailableError("the keys could not be read in time; nothing was applied");
    const { checks } = part;
    const body = { type: "read" as const, checks, ops: [redisOperation("fetch", names, fetches)] };
    const answer = yield* send({ ...this.#cluster, timeoutMs }, partition, body, { follow: false });
    const isStillEmpty = checks.every(isMetWhenEmpty) && (part.revision ?? revisionOf(answer)) === revisionOf(answer);
    if (answer.type === "txn" ? !answer.ok : !isStillEmpty) this.#run.isOutdated = true;
    if (this.#run.isOutdated) return;
    part.revision = revisionOf(answer);
    const found = answer.type === "txn" ? outputIn(answer, outputSchemas.fetch) : [];
    for (const [index, fetch] of fetches.entries()) {
      const fetched = found[index] ?? null;
      const [stringKey, headerKey] = entryKeysOf(fetch[0]);
      const stored = fetched && { value: noBytes, revision: fetched[1] };
      // A string has no header while it keeps its revision. But the SDK's touch gives it another time without a new one.
      if (fetched?.[0] !== "string") part.reads.set(headerKey, stored);
      else if (!part.reads.has(stringKey)) part.givenChecks.push({ test: "expiry", key: stringKey, atMs: fetched[7] });
      part.reads.set(stringKey, fetched?.[0] === "string" ? stored : null);
      this.#keys.add(partition, fetch, fetched);
    }
  }

  #write(changes: [ByteString, KeyChange][]): void {
    let bytes = 0;
    for (const partition of new Set(changes.map(([name]) => name))) {
      const own = changes.filter(([name]) => name === partition).map(([, change]) => change);
      const names = own.map(([name]) => name);
      const operation = redisOperation("change", names, own);
      if ((bytes += operation.input.length) > limits.transactionBytes)
        throw tooLarge(`write ${limits.transactionBytes} bytes`);
      this.#partOf(partition).soleWrite = { operation, keys: names };
    }
  }
}

/** Returns the list of replies, or a null array if a watched key has changed. */
export function* runAcross(cluster: Cluster, plan: Plan, watched: WatchedKey[]): Task<Reply> {
  const { rpc, timeoutMs, random } = cluster;
  function* body(run: TransactionRun, timeLeftMs: number): Task<Ending<Reply>> {
    try {
      return { value: yield* new Attempt(cluster, run, plan, timeLeftMs).perform(watched) };
    } catch (thrown) {
      if (thrown instanceof RedisError || thrown instanceof DPaxosError) return { thrown };
      throw thrown;
    }
  }
  const mayReserve = (): Task<boolean> =>
    wait((done) => {
      done(true);
      return undefined;
    });
  // As for the SDK, a transaction on several partitions draws none of them to its zone.
  const follow = { single: true, several: false, reads: false };
  const ending = yield* transact(rpc, { timeoutMs, follow, random, mayReserve }, body);
  if ("thrown" in ending) throw ending.thrown;
  return ending.value;
}
