import type { Clock } from "../../base/environment.js";
import type { Call, CallStage } from "../../wire/call.js";
import type { Answer, Request } from "../../wire/requests.js";
import { bytesOfAnswer } from "../../wire/sizes.js";
import type { SlowLog } from "./slow-log.js";
import type { TopPartitions } from "./top-partitions.js";

/** Where traces report. */
export interface TraceSinks {
  readonly clock: Pick<Clock, "monotonicMs">;
  readonly top: Pick<TopPartitions, "noteRequest">;
  readonly slowLog: Pick<SlowLog, "thresholdMs" | "add"> | undefined;
}

/** A node holds these on purpose, until there is something to say or an operation has ended. */
const heldRequests = new Set<Request["type"]>([
  "watch",
  "awaitName",
  "awaitDue",
  "takeFeed",
  "order",
  "verify",
  "conform",
  "elect",
]);

/** Follows one call to its answer, for `top` if it is a sample, and for the slow-request log if the node has one. */
export class CallTrace {
  readonly #sinks: TraceSinks;
  readonly #call: Call;
  readonly #bytes: number;
  /** How many calls it stands for in `top`. */
  readonly #weight: number;
  /** The stages after the first, each with the time at which it began. */
  #stages: [stage: CallStage, startMs: number][] | undefined;

  constructor(sinks: TraceSinks, call: Call, bytes: number, weight: number) {
    this.#sinks = sinks;
    this.#call = call;
    this.#bytes = bytes;
    this.#weight = weight;
  }

  enter(stage: CallStage): void {
    if (this.#sinks.slowLog) (this.#stages ??= []).push([stage, this.#sinks.clock.monotonicMs()]);
  }

  finish(answer: Answer): void {
    const { clock, top, slowLog } = this.#sinks;
    const { request, arrivedAtMs, zone } = this.#call;
    // A request that is sent on to another node counts there. Looking at a partition, as the console does, does not count.
    if (this.#weight > 0 && "partition" in request && answer.type !== "elsewhere" && request.type !== "describe")
      top.noteRequest(request.partition, this.#bytes + bytesOfAnswer(answer), this.#weight);
    if (!slowLog) return;
    const endMs = clock.monotonicMs();
    if (endMs - arrivedAtMs < slowLog.thresholdMs || heldRequests.has(request.type)) return;
    slowLog.add({
      partition: "partition" in request ? request.partition : "name" in request ? request.name : undefined,
      request: request.type,
      answer: answer.type,
      clientZone: zone.slice(0, 63),
      bytes: this.#bytes + bytesOfAnswer(answer),
      arrivedAtMs,
      durationMs: endMs - arrivedAtMs,
      stagesMs: this.#stagesUntil(endMs),
    });
  }

  #stagesUntil(endMs: number): Partial<Record<CallStage, number>> {
    const { request, arrivedAtMs } = this.#call;
    const first: [CallStage, number] = ["partition" in request ? "serve" : "lookup", arrivedAtMs];
    const stages = [first, ...(this.#stages ?? [])];
    const stagesMs: Partial<Record<CallStage, number>> = {};
    for (const [index, [stage, startMs]] of stages.entries())
      stagesMs[stage] = (stagesMs[stage] ?? 0) + (stages[index + 1]?.[1] ?? endMs) - startMs;
    return stagesMs;
  }
}
