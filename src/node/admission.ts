import type { BackgroundScheduler } from "../base/background-scheduler.js";
import { directoryName } from "../cluster/genesis.js";
import { isZoneDirectoryName } from "../cluster/zone-directories.js";
import { isDirectoryId } from "../model/descriptor.js";
import type { Tuning } from "../model/tuning.js";
import type { Call } from "../wire/call.js";
import { requestTable } from "../wire/request-table.js";
import type { Answer, Request } from "../wire/requests.js";
import { AdmittedCall, type NodeLoad, type PartitionLoad } from "./admitted-call.js";
import { ConcurrencyLimiter } from "./concurrency-limiter.js";
import type { RequestMonitor } from "./monitor/request-monitor.js";

/** A full node still takes this many calls for each partition, so that busy partitions do not starve quiet ones. */
const fairShareCalls = 8;
/** How far over its bounds a node goes for those calls. */
const fairShareOverrun = 1.25;

function isWatch(request: Request): boolean {
  return requestTable[request.type].admission === "watch";
}

/** Watches are held for long, so they get only half of each bound on calls, and leave the rest to reads and writes. */
function shareOf(request: Request): number {
  return isWatch(request) ? 0.5 : 1;
}

/** Calls that the node holds may be waiting for the directory, so the directory does not count as one more partition. */
function addsPartition(request: Request): boolean {
  if ("partition" in request) return !isDirectoryId(request.partition);
  return request.type === "locate" && request.name !== directoryName && !isZoneDirectoryName(request.name);
}

/** Whether background work yields to the request. A list of the directory does not count, or a backup would slow itself down. */
function isForeground(request: Request): boolean {
  return (
    requestTable[request.type].admission === "foreground" &&
    !(request.type === "list" && isDirectoryId(request.partition))
  );
}

interface AdmissionOptions {
  name: string;
  tuning: Tuning;
  background: Pick<BackgroundScheduler, "noteCall">;
  monitor: Pick<RequestMonitor, "traceOf">;
  /** The calls that a partition holds, if it is loaded. */
  loadOf: (id: number) => PartitionLoad | undefined;
  /** How many partitions the node is looking for by name. */
  searchCount: () => number;
}

/** Counts the calls that a node and each of its partitions hold, and says when one more would be too many. */
export class Admission {
  readonly held: NodeLoad = { calls: 0, bytes: 0, partitionsWithWork: 0 };
  readonly #options: AdmissionOptions;
  readonly #limiter: ConcurrencyLimiter;

  constructor(options: AdmissionOptions) {
    this.#options = options;
    this.#limiter = new ConcurrencyLimiter(options.tuning);
  }

  /** How many partitions are being looked for, or hold calls other than watches that only wait for news. */
  get busyPartitions(): number {
    return this.held.partitionsWithWork + this.#options.searchCount();
  }

  tick(lateMs: number): void {
    this.#limiter.tick(this.busyPartitions, lateMs);
  }

  /** The answer `overloaded`, if the node has no room for the request. */
  nodeOverload(request: Request): Answer | undefined {
    const { name, tuning, loadOf } = this.#options;
    const { calls, bytes } = this.held;
    const fullness = Math.max(calls / tuning.nodeCallsMax, bytes / tuning.nodeBytesMax);
    if (fullness < shareOf(request) && this.#limiter.hasRoom(this.busyPartitions)) return undefined;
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
    if (isForeground(call.request)) this.#options.background.noteCall(call.arrivedAtMs);
    return new AdmittedCall(call, this.held, bytes, this.#options.monitor.traceOf(call, bytes)).countAtNode();
  }

  /** Counts the call against a partition, until the call that this returns is answered. */
  countAtPartition(load: PartitionLoad, call: Call, bytes: number): Call {
    const isReusable = call instanceof AdmittedCall && !call.isCountedAtPartition;
    return (isReusable ? call : new AdmittedCall(call, this.held, bytes)).countAtPartition(load);
  }
}
