import type { ByteString } from "../../base/byte-string.js";
import type { Clock, Logger } from "../../base/environment.js";
import type { StoreObserver } from "../../storage/store.js";
import type { Call } from "../../wire/call.js";
import { CallTrace, type TraceSinks } from "./call-trace.js";
import { Sampler } from "./sampler.js";
import { SlowLog } from "./slow-log.js";
import { TopPartitions } from "./top-partitions.js";

/** A request of this size is always counted: one of them can outweigh all the samples of a report by bytes. */
const alwaysCountedBytes = 16 * 1024;

/** Feeds `top` and the slow-request log. Without that log, a call that is no sample costs one decrement. */
export class RequestMonitor implements TraceSinks {
  readonly clock: Pick<Clock, "monotonicMs">;
  readonly top: TopPartitions;
  readonly slowLog: SlowLog | undefined;
  readonly #sampler = new Sampler();

  /** With `slowMs`, requests that take at least so long are logged. */
  constructor(clock: Pick<Clock, "monotonicMs">, logger: Pick<Logger, "warn">, slowMs: number | undefined) {
    this.clock = clock;
    this.top = new TopPartitions(clock);
    this.slowLog = slowMs === undefined ? undefined : new SlowLog(slowMs, logger);
  }

  /** The trace for a call of that size, if it needs one. */
  traceOf(call: Call, bytes: number): CallTrace | undefined {
    const weight = bytes >= alwaysCountedBytes ? 1 : this.#sampler.next();
    return weight > 0 || this.slowLog ? new CallTrace(this, call, bytes, weight) : undefined;
  }

  /** An observer for the node's store, which also tells the slow-request log of each sync. */
  observingSyncs(observer: StoreObserver): StoreObserver {
    const { slowLog, clock } = this;
    if (!slowLog) return observer;
    return {
      synced: (durationMs) => {
        slowLog.syncs.add(clock.monotonicMs(), durationMs);
        observer.synced(durationMs);
      },
      commitFailed: (error) => observer.commitFailed(error),
      recordRepaired: () => observer.recordRepaired(),
    };
  }

  /** `lateMs` is how long after its time this tick has come. */
  tick(lateMs: number, nameOf: (id: number) => ByteString | undefined): void {
    const nowMs = this.clock.monotonicMs();
    this.#sampler.tick();
    this.top.tick(nowMs);
    this.slowLog?.pauses.add(nowMs, lateMs);
    this.slowLog?.tick(nowMs, nameOf);
  }
}
