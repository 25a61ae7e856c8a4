import type { Clock } from "../base/environment.js";

/** Input gets its chance again after this many rounds of work that begets work. */
const roundsMax = 8;

/**
 * What a node does once it has handled the input that is ready: first what is due `soon`, such as proposing a batch,
 * then what is due `last`, which sends the messages and starts the commit that all this has produced.
 */
export class Turn {
  readonly #clock: Clock;
  #soon: (() => void)[] = [];
  #last: (() => void)[] = [];
  #scheduled = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  soon(action: () => void): void {
    this.#soon.push(action);
    this.#schedule();
  }

  last(action: () => void): void {
    this.#last.push(action);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.#clock.soon(() => this.#end());
  }

  #end(): void {
    for (let round = 0; round < roundsMax && this.#soon.length > 0; round++) {
      for (const action of this.#soon.splice(0)) action();
    }
    for (const action of this.#last.splice(0)) action();
    this.#scheduled = false;
    if (this.#soon.length > 0 || this.#last.length > 0) this.#schedule();
  }
}
