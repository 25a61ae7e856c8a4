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
import { callGroup } from "./execution/one-partition.js";
import { mayOverlap, readOverlapping } from "./execution/overlapping-reads.js";
import { planOf, planOfCommand, type Plan } from "./execution/plan.js";
import { SharedRequests } from "./execution/shared-requests.js";
import type { Executor, WatchedKey } from "./executor.js";

/** One request takes at most this many neighbouring commands, and stops at this many bytes. */
const [batchMax, batchBytesMax] = [256, 256 * 1024];
/** How many requests that only read may overlap. They may take two rounds, so fewer than three would gain nothing. */
const [overlapMin, overlapMax] = [3, 32];

interface ExecutorHost {
  /** Throws while the node cannot serve. */
  cluster(): Cluster;
  /** What it shares with the node's other connections. */
  shared: SharedRequests;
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

function plansOf(jobs: Job[]): Plan[] {
  const plans: Plan[] = [];
  for (const { plan } of jobs) if (plan) plans.push(plan);
  return plans;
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
  #hasVersion2 = false;
  #isBusy = false;
  #isClosed = false;

  constructor(host: ExecutorHost) {
    this.#host = host;
  }

  run(argv: Argv, done: (reply: Reply) => void): void {
    // Planning a command that is too long throws, which must happen in its turn.
    const plan = argv.length > redisLimits.arguments ? undefined : planOfCommand(argv);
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
    if (this.#isBusy) this.#host.shared.soon(this.#start);
  }

  readonly #start = (): void => {
    if (this.#jobs.length === 0) return;
    const groups = this.#takeGroups();
    const jobs = groups[0] ?? [];
    if (groups.length > 1 || jobs[0]?.perform || !this.#hasVersion2) {
      launch(this.#perform(groups), this.#finish, (error) => this.#fail(groups, error));
      return;
    }
    let cluster: Cluster;
    try {
      cluster = this.#host.cluster();
    } catch (error) {
      return this.#fail(groups, error);
    }
    callGroup(cluster, this.#host.shared, plansOf(jobs), (result) => {
      if (result instanceof Error) return this.#fail(groups, result);
      this.#overlap = Math.min(1.05 * this.#overlap, overlapMax);
      this.#reply(jobs, result.output);
      this.#continue();
    });
  };

  readonly #finish = (report: () => void): void => {
    report();
    this.#continue();
  };

  #takeGroups(): Job[][] {
    const first = this.#groupAt(0);
    if (this.#jobs.length - first.length < overlapMin - 1) return [this.#jobs.splice(0, first.length)];
    const groups: Job[][] = [];
    let start = 0;
    for (let group = first; start < this.#jobs.length; group = this.#groupAt((start += group.length))) {
      if (groups.length >= this.#overlap || group[0]?.isAlone || !mayOverlap(plansOf(group))) break;
      groups.push(group);
    }
    this.#jobs.splice(0, groups.length < overlapMin ? first.length : start);
    return groups.length < overlapMin ? [first] : groups;
  }

  #groupAt(start: number): Job[] {
    const jobs = this.#jobs;
    const partition = jobs[start]?.isAlone ? undefined : jobs[start]?.plan?.partition;
    let count = 1;
    let bytes = jobs[start]?.plan?.bytes ?? 0;
    let keys = jobs[start]?.plan?.places.length ?? 0;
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
    this.#hasVersion2 = true;
    const jobs = ([] as Job[]).concat(...groups);
    if (jobs[0]?.perform) return yield* jobs[0].perform(cluster);
    // A single group has come here only for the version.
    if (groups.length === 1) return () => this.#putBack(jobs);
    const replies = yield* readOverlapping(cluster, this.#host.shared, groups.map(plansOf));
    this.#overlap = Math.min(Math.max(1, (replies.length < jobs.length ? 0.25 : 2) * this.#overlap), overlapMax);
    return () => this.#reply(jobs, replies);
  }

  /** The commands that have no reply are sent again. */
  #reply(jobs: Job[], replies: Reply[]): void {
    if (replies.length < jobs.length) this.#putBack(jobs.slice(replies.length));
    for (let index = 0; index < replies.length; index++) jobs[index]?.reply(replies[index] ?? null);
  }

  /** Only the first group can have failed. */
  #fail([group = [], ...later]: Job[][], error: unknown): void {
    this.#putBack(later.flat());
    const isRefusal = error instanceof DPaxosError && (error.code === "DENIED" || error.code === "LIMIT_EXCEEDED");
    if (isRefusal && group.length > 1) this.#putBack(group.map((job) => ({ ...job, isAlone: true })));
    else for (const job of group) job.reply(replyToError(error));
    this.#continue();
  }

  #putBack(jobs: Job[]): void {
    if (jobs.length > 0 && !this.#isClosed) this.#jobs.unshift(...jobs);
  }
}

export function createExecutor(
  session: () => Session,
  shared = new SharedRequests((action) => queueMicrotask(action)),
): Executor {
  return new ConnectionExecutor({
    cluster: () => ({ rpc: session().connection.rpc, random: systemRandom, timeoutMs: gatewayTimeoutMs }),
    shared,
  });
}
