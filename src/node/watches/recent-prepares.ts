import type { Clock } from "../../base/environment.js";
import type { NodeId } from "../../model/node-id.js";
import type { ItemOf } from "../../wire/envelopes.js";

const preparesMax = 16_384;
/** No leader asks this far back unless it has been out of touch. */
const ageMsMax = 60_000;

/** Remembers which partitions this node has lately been asked to promise in, for the `LeadershipCheck` of its peers. */
export class RecentPrepares {
  readonly #clock: Pick<Clock, "monotonicMs">;
  /** The oldest first. */
  readonly #prepares: { atMs: number; candidate: NodeId; id: number; round: number }[] = [];
  /** None is missing since this time. */
  #completeSinceMs: number;

  constructor(clock: Pick<Clock, "monotonicMs">) {
    this.#clock = clock;
    this.#completeSinceMs = clock.monotonicMs();
  }

  add(candidate: NodeId, id: number, round: number): void {
    if (this.#prepares.length >= preparesMax) this.#forgetOldest(preparesMax / 8);
    this.#prepares.push({ atMs: this.#clock.monotonicMs(), candidate, id, round });
  }

  /** Leaves out the asker's own prepares, which it knows of. */
  answer(asker: NodeId, { boot, askedAtMs, withinMs }: ItemOf<"askPrepares">): ItemOf<"prepares"> {
    const nowMs = this.#clock.monotonicMs();
    const prepares = this.#prepares
      .slice(this.#countBefore(nowMs - withinMs))
      .filter(({ candidate }) => candidate !== asker)
      .map(({ id, round }): [number, number] => [id, round]);
    const knownMs = nowMs - this.#completeSinceMs;
    return { kind: "prepares", boot, askedAtMs, prepares, onlyWithinMs: knownMs < withinMs ? knownMs : null };
  }

  forgetOld(): void {
    this.#forgetOldest(this.#countBefore(this.#clock.monotonicMs() - ageMsMax));
  }

  #countBefore(timeMs: number): number {
    return this.#prepares.findLastIndex(({ atMs }) => atMs < timeMs) + 1;
  }

  #forgetOldest(count: number): void {
    this.#completeSinceMs = this.#prepares.splice(0, count).at(-1)?.atMs ?? this.#completeSinceMs;
  }
}
