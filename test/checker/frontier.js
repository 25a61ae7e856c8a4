/**
 * The line between the answered operations that have their place in the order and those that do not. It is immutable,
 * so going back to an earlier choice undoes nothing.
 */
export class Frontier {
  #calls;
  #admitted;

  /** The operations that real time allows to come next. */
  pending;

  /** The earliest return among them. Nothing that was called later can come next. */
  deadline = Infinity;

  /** @param {{ call: number, return: number, index: number }[]} calls Sorted by call. */
  constructor(calls, admitted = 0, pending = []) {
    for (const call of pending) this.deadline = Math.min(this.deadline, call.return);
    while (admitted < calls.length && calls[admitted].call <= this.deadline) {
      this.deadline = Math.min(this.deadline, calls[admitted].return);
      pending.push(calls[admitted++]);
    }
    this.#calls = calls;
    this.#admitted = admitted;
    this.pending = pending;
  }

  /** How many operations have their place. */
  get depth() {
    return this.#admitted - this.pending.length;
  }

  /** Tells apart the frontiers of one depth. */
  get fingerprint() {
    return this.pending.map((call) => call.index).join();
  }

  without(placed) {
    const rest = this.pending.filter((call) => call !== placed);
    return new Frontier(this.#calls, this.#admitted, rest);
  }
}
