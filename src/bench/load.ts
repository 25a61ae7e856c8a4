/** The load generator: makes calls in a closed loop or at a fixed rate, and measures their latency. */
import { createHistogram, type RecordableHistogram } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";

/** At a fixed rate, this many calls may be open. Later ones wait, and the wait counts in their latency. */
const openCallsMax = 10_000;

export interface LoadOptions {
  /** Each caller starts its next call when its last has ended. */
  callers?: number;
  /** Calls start at this rate, whatever becomes of earlier ones, so that a stall counts in full. */
  ratePerSecond?: number;
  warmUpMs?: number;
  durationMs: number;
  signal?: AbortSignal;
  /** Called once, with the first call that begins or ends after the warm-up. */
  onStart?(): void;
}

export interface LoadResult {
  calls: number;
  perSecond: number;
  /** How many calls failed, warm-up included, and the first one's error. */
  failures: number;
  firstFailure: unknown;
  latencyMs: { mean: number; p50: number; p90: number; p99: number; p999: number; max: number };
}

function summaryOf(histogram: RecordableHistogram): LoadResult["latencyMs"] {
  const at = (percent: number): number => histogram.percentile(percent) / 1000;
  return { mean: histogram.mean / 1000, p50: at(50), p90: at(90), p99: at(99), p999: at(99.9), max: at(100) };
}

/**
 * The share of a call that lies within the measured time. Counting calls whole would bias the rate of a short run with
 * slow calls.
 */
function shareWithin(fromMs: number, toMs: number, startMs: number, endMs: number): number {
  if (fromMs >= startMs && toMs <= endMs) return 1;
  const withinMs = Math.min(toMs, endMs) - Math.max(fromMs, startMs);
  return withinMs > 0 ? withinMs / (toMs - fromMs) : 0;
}

/** Runs `call` over and over, and gathers the latencies in an HDR histogram. It waits for every call that it began. */
export async function runLoad(call: (caller: number) => Promise<unknown>, options: LoadOptions): Promise<LoadResult> {
  const { callers = 1, ratePerSecond, warmUpMs = 0, durationMs, signal } = options;
  const histogram = createHistogram({ figures: 3 });
  const beganAtMs = performance.now();
  const startAtMs = beganAtMs + warmUpMs;
  const endAtMs = startAtMs + durationMs;
  const result = { failures: 0, firstFailure: undefined as unknown, served: 0 };
  let hasStarted = false;
  // A busy socket can keep timers from running for seconds, so the calls themselves mark the start.
  const noteTime = (nowMs: number): void => {
    if (hasStarted || nowMs < startAtMs) return;
    hasStarted = true;
    options.onStart?.();
  };

  const timed = async (caller: number, dueAtMs: number): Promise<void> => {
    noteTime(dueAtMs);
    try {
      await call(caller);
      const nowMs = performance.now();
      noteTime(nowMs);
      if (dueAtMs >= startAtMs) histogram.record(Math.max(1, Math.round(1000 * (nowMs - dueAtMs))));
      result.served += shareWithin(dueAtMs, nowMs, startAtMs, endAtMs);
    } catch (error) {
      if (result.failures++ === 0) result.firstFailure = error;
      // Calls that fail at once must not starve timers and signal handlers.
      await sleep(1);
    }
  };

  if (ratePerSecond === undefined) {
    const loop = async (_: unknown, caller: number): Promise<void> => {
      for (let now = performance.now(); now < endAtMs && !signal?.aborted; now = performance.now())
        await timed(caller, now);
    };
    await Promise.all(Array.from({ length: callers }, loop));
  } else {
    const open = new Set<Promise<void>>();
    for (let index = 0, dueAtMs = beganAtMs; dueAtMs < endAtMs && !signal?.aborted;) {
      if (dueAtMs > performance.now() || open.size >= openCallsMax) {
        await sleep(Math.max(1, dueAtMs - performance.now()));
        continue;
      }
      const running: Promise<void> = timed(index % callers, dueAtMs).then(() => void open.delete(running));
      open.add(running);
      dueAtMs = beganAtMs + (1000 * ++index) / ratePerSecond;
    }
    await Promise.all(open);
  }
  // A process that was paused for the whole of the measured time has made no call in it.
  noteTime(performance.now());
  const { failures, firstFailure, served } = result;
  const perSecond = (1000 * served) / durationMs;
  return { calls: histogram.count, perSecond, failures, firstFailure, latencyMs: summaryOf(histogram) };
}
