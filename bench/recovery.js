const stepMs = 250;
const stepsInWindow = 4;

/** Finds when calls became fast again, counted from this object's creation. */
export class Recovery {
  #slowMs;
  #now;
  #startMs;
  /** Counts of calls, by the step of time in which they began. */
  #steps = [];

  constructor(slowMs, now = () => performance.now()) {
    this.#slowMs = slowMs;
    this.#now = now;
    this.#startMs = now();
  }

  async observe(call) {
    const calledAtMs = this.#now();
    const step = (this.#steps[Math.floor((calledAtMs - this.#startMs) / stepMs)] ??= { calls: 0, ended: 0, fast: 0 });
    step.calls++;
    await call();
    step.ended++;
    if (this.#now() - calledAtMs <= this.#slowMs) step.fast++;
  }

  /** The start of the first second in which no call failed and nine in ten were fast. Undefined if there was none. */
  seconds() {
    const isGood = (step) => step !== undefined && step.ended === step.calls && step.fast >= 0.9 * step.calls;
    let goodSteps = 0;
    for (const [index, step] of this.#steps.entries()) {
      goodSteps = isGood(step) ? goodSteps + 1 : 0;
      if (goodSteps === stepsInWindow) return ((index + 1 - stepsInWindow) * stepMs) / 1000;
    }
    return undefined;
  }
}
