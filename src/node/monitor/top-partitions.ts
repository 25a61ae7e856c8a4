import type { ByteString } from "../../base/byte-string.js";
import type { Clock } from "../../base/environment.js";
import type { AnswerOf, RequestOf } from "../../wire/requests.js";
import { RecentHeavyHitters } from "./heavy-hitters.js";

const sketchSize = 1024;
/** A report covers between one and two of these periods. */
const trafficPeriodMs = 30_000;
const movesPeriodMs = 30 * 60_000;

/** Counts which partitions have the most requests, bytes and moves at this node. */
export class TopPartitions {
  readonly #clock: Pick<Clock, "monotonicMs">;
  readonly #sketches: Record<RequestOf<"top">["by"], RecentHeavyHitters<number>>;

  constructor(clock: Pick<Clock, "monotonicMs">) {
    const nowMs = clock.monotonicMs();
    this.#clock = clock;
    this.#sketches = {
      requests: new RecentHeavyHitters(sketchSize, trafficPeriodMs, nowMs),
      bytes: new RecentHeavyHitters(sketchSize, trafficPeriodMs, nowMs),
      moves: new RecentHeavyHitters(sketchSize, movesPeriodMs, nowMs),
    };
  }

  /** Counts a sample that stands for `weight` requests of that size. */
  noteRequest(id: number, bytes: number, weight: number): void {
    this.#sketches.requests.add(id, weight);
    this.#sketches.bytes.add(id, weight * bytes);
  }

  noteMove(id: number): void {
    this.#sketches.moves.add(id, 1);
  }

  tick(nowMs: number): void {
    for (const sketch of Object.values(this.#sketches)) sketch.tick(nowMs);
  }

  /** Leaves out the partitions for which `nameOf` has no name. */
  report({ by, limit }: RequestOf<"top">, nameOf: (id: number) => ByteString | undefined): AnswerOf<"top"> {
    const { requests, bytes, moves } = this.#sketches;
    const partitions: AnswerOf<"top">["partitions"] = [];
    for (const id of this.#sketches[by].ranking()) {
      if (partitions.length === limit) break;
      const name = nameOf(id);
      if (name === undefined) continue;
      partitions.push({ name, requests: requests.totalOf(id), bytes: bytes.totalOf(id), moves: moves.totalOf(id) });
    }
    const nowMs = this.#clock.monotonicMs();
    return { type: "top", windowMs: requests.windowMs(nowMs), error: this.#sketches[by].error, partitions };
  }
}
