export const backOffMsMax = 30_000;

/** The pause between the runs of a task that waits for other nodes. It grows until a peer comes up or goes down. */
export class BackOff {
  readonly #firstMs: number;
  readonly #growth: number;
  #untilMs = 0;
  #lengthMs = 0;
  #detectorChanges = -1;

  constructor(firstMs: number, growth: number) {
    this.#firstMs = firstMs;
    this.#growth = growth;
  }

  isOver(nowMs: number, detectorChanges: number): boolean {
    return nowMs >= this.#untilMs || detectorChanges !== this.#detectorChanges;
  }

  /** `detectorChanges` is the failure detector's count from when the run began. */
  begin(nowMs: number, detectorChanges: number): void {
    const previousMs = detectorChanges === this.#detectorChanges ? this.#lengthMs : 0;
    this.#lengthMs = Math.min(backOffMsMax, Math.max(this.#firstMs, this.#growth * previousMs));
    this.#untilMs = nowMs + this.#lengthMs;
    this.#detectorChanges = detectorChanges;
  }
}
