import type { BackgroundScheduler } from "../base/background-scheduler.js";
import { directoryId, directoryName } from "../cluster/genesis.js";
import type { Tuning } from "../model/tuning.js";
import type { PartitionReplica } from "../partition/partition-replica.js";
import { withAnswerHook, type Call } from "../wire/call.js";
import { requestTable } from "../wire/request-table.js";
import type { Answer, Request } from "../wire/requests.js";
import { ConcurrencyLimiter } from "./concurrency-limiter.js";

/** A full node still takes this many calls for each partition, so that busy partitions do not starve quiet ones. */
const fairShareCalls = 8;
/** How far over its bounds a node goes for those calls. */
const fairShareOverrun = 1.25;

type PartitionLoad = PartitionReplica["load"];

function isWatch(request: Request): boolean {
  return requestTable[request.type].admission === "watch";
}

/** Watches are held for long, so they get only half of each bound on calls, and leave the rest to reads and writes. */
function shareOf(request: Request): number {
  return isWatch(request) ? 0.5 : 1;
}

/** Calls that the node holds may be waiting for the directory, so the directory does not count as one more partition. */
function addsPartition(request: Request): boolean {
  if ("partition" in request) return request.partition !== directoryId;
  return request.type === "locate" && request.name !== directoryName;
}

interface AdmissionOptions {
  name: string;
  tuning: Tuning;
  background: Pick<BackgroundScheduler, "noteCall">;
  /** The calls that a partition holds, if it is loaded. */
  loadOf: (id: number) => PartitionLoad | undefined;
  /** How many partitions the node is looking for by name. */
  searchCount: () => number;
}

/** Counts the calls that a node and each of its partitions hold, and says when one more would be too many. */
export class Admission {
  /** The calls that the node holds, and their size. */
  readonly held = { calls: 0, bytes: 0 };
  readonly #options: AdmissionOptions;
  readonly #limiter: ConcurrencyLimiter;
  #partitionsWithWork = 0;

  constructor(options: AdmissionOptions) {
    this.#options = options;
    this.#limiter = new ConcurrencyLimiter(options.tuning);
  }

  /** How many partitions are being looked for, or hold calls other than watches that only wait for news. */
  get busyPartitions(): number {
    return this.#partitionsWithWork + this.#options.searchCount();
  }

  tick(lateMs: number): void {
    this.#limiter.tick(this.busyPartitions, lateMs);
  }

  /** The answer `overloaded`, if the node has no room for the request. */
  nodeOverload(request: Request): Answer | undefined {
    const { name, tuning, loadOf } = this.#options;
    const { calls, bytes } = this.held;
    const fullness = Math.max(calls / tuning.nodeCallsMax, bytes / tuning.nodeBytesMax);
    const load = "partition" in request ? loadOf(request.partition) : undefined;
    // Watches that only wait for news count against other watches alone.
    const partitionCalls = (isWatch(request) ? load?.calls : load?.unparked) ?? 0;
    if (fullness >= shareOf(request) * (partitionCalls < fairShareCalls ? fairShareOverrun : 1))
      return { type: "overloaded", message: `${name} has ${calls} requests waiting` };
    if (partitionCalls === 0 && !this.#limiter.hasRoom(this.busyPartitions) && addsPartition(request))
      return { type: "overloaded", message: `${name} is busy with ${this.busyPartitions} other partitions` };
    return undefined;
  }

  /** The answer `overloaded`, if the partition has no room for the request. */
  partitionOverload(load: PartitionLoad, request: Request): Answer | undefined {
    const { name, tuning } = this.#options;
    if (load.calls < shareOf(request) * tuning.partitionCallsMax && load.bytes < tuning.partitionBytesMax)
      return undefined;
    return { type: "overloaded", message: `the partition has ${load.calls} requests waiting at ${name}` };
  }

  /** Counts the call against the node, until the call that this returns is answered. */
  countAtNode<Kind extends Request>(call: Call<Kind>, bytes: number): Call<Kind> {
    const { held } = this;
    if (requestTable[call.request.type].admission === "foreground") this.#options.background.noteCall(call.arrivedAtMs);
    held.calls++;
    held.bytes += bytes;
    return withAnswerHook(call, (answer) => {
      held.calls--;
      held.bytes -= bytes;
      return answer;
    });
  }

  /** Counts the call against a partition, until the call that this returns is answered. */
  countAtPartition<Kind extends Request>(load: PartitionLoad, call: Call<Kind>, bytes: number): Call<Kind> {
    load.calls++;
    load.bytes += bytes;
    if (load.unparked++ === 0) this.#partitionsWithWork++;
    let isWork = true;
    const endWork = (): void => {
      if (isWork && --load.unparked === 0) this.#partitionsWithWork--;
      isWork = false;
    };
    const answered = (answer: Answer): Answer => {
      endWork();
      load.calls--;
      load.bytes -= bytes;
      return answer;
    };
    return withAnswerHook(call, answered, endWork);
  }
}
