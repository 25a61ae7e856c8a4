import type { ByteString } from "../../base/byte-string.js";
import { DPaxosError } from "../../base/errors.js";
import { systemRandom } from "../../base/system.js";
import { launch, type Task } from "../../base/task.js";
import type { Argv } from "../../kv/redis/command.js";
import { redisNamesMax } from "../../kv/redis/entry-keys.js";
import { redisLimits } from "../../kv/redis/keyspace.js";
import type { Reply } from "../../kv/redis/reply.js";
import { requireVersion2 } from "../../sdk/cluster-version.js";
import type { Session } from "../../sdk/session.js";
import { gatewayTimeoutMs } from "../node-caller.js";
import { replyToError } from "./error-replies.js";
import { execBlock, runAlone, watchKeys } from "./execution/blocks.js";
import type { Cluster } from "./execution/calls.js";
import { listenTo } from "./execution/listen.js";
import { callPipeline } from "./execution/one-partition.js";
import { mayOverlap, readOverlapping } from "./execution/overlapping-reads.js";
import { planOf, type Plan } from "./execution/plan.js";
import type { Executor, WatchedKey } from "./executor.js";

/** One request takes at most this many neighbouring commands, and stops at this many bytes. */
const [batchMax, batchBytesMax] = [256, 256 * 1024];
/** How many requests that only read may overlap. They may take two rounds, so fewer than three would gain nothing. */
const [overlapMin, overlapMax] = [3, 32];

interface ExecutorHost {
  /** Throws while the node cannot serve. */
  cluster(): Cluster;
  /** Runs the callback once the commands that have arrived together are all queued. */
  soon(callback: () => void): void;
}

interface Job {
  /** Set for a command on one partition, which can share a request with its neighbours. */
  plan: Plan | undefined;
  /** Any other job. It returns the function that reports its result. */
  perform?: (cluster: Cluster) => Task<() => void>;
  /** After a batch was refused, each of its commands is tried by itself, so that only the one at fault fails. */
  isAlone: boolean;
  reply: (reply: Reply) => void;
}

/** Several times faster than `flat`. */
function joined(groups: Job[][]): Job[] {
  return ([] as Job[]).concat(...groups);
}

function plansOf(jobs: Job[]): Plan[] {
  return jobs.map(({ plan }) => plan).filter((plan) => plan !== undefined);
}

/**
 * A write is the only request on its way, which is what keeps a connection's commands in order through retries and changes of
 * leader. Neighbouring commands on one partition are a group, which goes into one request, and so into one slot. Groups that
 * only read may overlap.
 */
export class ConnectionExecutor implements Executor {
  readonly #host: ExecutorHost;
  #jobs: Job[] = [];
  /** How many groups may overlap next. It falls while partitions change between the two rounds. */
  #overlap = overlapMax;
  #isBusy = false;
  #isClosed = false;

  constructor(host: ExecutorHost) {
    this.#host = host;
  }

  run(argv: Argv, done: (reply: Reply) => void): void {
    // Planning a command that is too long throws, which must happen in its turn.
    const plan = argv.length > redisLimits.arguments ? undefined : planOf([argv]);
    if (plan?.partition !== undefined) this.#add({ plan, isAlone: false, reply: done });
    else this.#addTask((cluster) => runAlone(cluster, plan ?? planOf([argv])), done, done);
  }

  exec(commands: Argv[], watched: WatchedKey[], done: (reply: Reply) => void): void {
    this.#addTask((cluster) => execBlock(cluster, commands, watched), done, done);
  }

  watch(keys: ByteString[], done: (result: WatchedKey[] | { error: Reply }) => void): void {
    this.#addTask(
      (cluster) => watchKeys(cluster, keys),
      done,
      (error) => done({ error }),
    );
  }

  listen(key: ByteString, changed: () => void): () => void {
    return listenTo(() => this.#host.cluster(), key, changed);
  }

  close(): void {
    this.#isClosed = true;
    this.#jobs = [];
  }

  #addTask<T>(task: (cluster: Cluster) => Task<T>, done: (result: T) => void, fail: Job["reply"]): void {
    function* perform(cluster: Cluster): Task<() => void> {
      const result = yield* task(cluster);
      return () => done(result);
    }
    this.#add({ plan: undefined, perform, isAlone: true, reply: fail });
  }

  #add(job: Job): void {
    if (this.#isClosed) return;
    this.#jobs.push(job);
    if (!this.#isBusy) this.#continue();
  }

  #continue(): void {
    this.#isBusy = this.#jobs.length > 0;
    if (this.#isBusy) this.#host.soon(() => this.#start());
  }

  #start(): void {
    if (this.#jobs.length === 0) return;
    const groups = this.#takeGroups();
    const finish = (report: () => void): void => {
      report();
      this.#continue();
    };
    launch(this.#perform(groups), finish, (error) => finish(() => this.#fail(groups, error)));
  }

  #takeGroups(): Job[][] {
    const first = this.#groupAt(0);
    if (this.#jobs.length - first.length < overlapMin - 1) return [this.#jobs.splice(0, first.length)];
    const groups: Job[][] = [];
    for (let [group, start] = [first, 0]; start < this.#jobs.length; group = this.#groupAt((start += group.length))) {
      if (groups.length >= this.#overlap || group[0]?.isAlone || !mayOverlap(plansOf(group))) break;
      groups.push(group);
    }
    const taken = groups.length < overlapMin ? [first] : groups;
    this.#jobs.splice(0, joined(taken).length);
    return taken;
  }

  #groupAt(start: number): Job[] {
    const jobs = this.#jobs;
    const partition = jobs[start]?.isAlone ? undefined : jobs[start]?.plan?.partition;
    let [count, bytes, keys] = [1, jobs[start]?.plan?.bytes ?? 0, jobs[start]?.plan?.places.length ?? 0];
    for (; partition !== undefined && count < batchMax; count++) {
      const plan = jobs[start + count]?.plan;
      if (plan?.partition !== partition || (bytes += plan.bytes) > batchBytesMax) break;
      if ((keys += plan.places.length) > redisNamesMax) break;
    }
    return jobs.slice(start, start + count);
  }

  *#perform(groups: Job[][]): Task<() => void> {
    const cluster = this.#host.cluster();
    yield* requireVersion2(cluster.rpc, "a Redis command", cluster.timeoutMs);
    const jobs = joined(groups);
    if (jobs[0]?.perform) return yield* jobs[0].perform(cluster);
    const overlaps = groups.length > 1;
    const replies = overlaps
      ? yield* readOverlapping(cluster, groups.map(plansOf))
      : (yield* callPipeline(cluster, plansOf(jobs))).output;
    const factor = !overlaps ? 1.05 : replies.length < jobs.length ? 0.25 : 2;
    this.#overlap = Math.min(Math.max(1, factor * this.#overlap), overlapMax);
    return () => {
      this.#putBack(jobs.slice(replies.length));
      for (const [index, reply] of replies.entries()) jobs[index]?.reply(reply);
    };
  }

  /** Only the first group can have failed. */
  #fail([group = [], ...later]: Job[][], error: unknown): void {
    this.#putBack(later.flat());
    const isRefusal = error instanceof DPaxosError && (error.code === "DENIED" || error.code === "LIMIT_EXCEEDED");
    if (isRefusal && group.length > 1) this.#putBack(group.map((job) => ({ ...job, isAlone: true })));
    else for (const job of group) job.reply(replyToError(error));
  }

  #putBack(jobs: Job[]): void {
    if (jobs.length > 0 && !this.#isClosed) this.#jobs.unshift(...jobs);
  }
}

export function createExecutor(session: () => Session): Executor {
  return new ConnectionExecutor({
    cluster: () => ({ rpc: session().connection.rpc, random: systemRandom, timeoutMs: gatewayTimeoutMs }),
    soon: (callback) => queueMicrotask(callback),
  });
}
