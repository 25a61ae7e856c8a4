/**
 * Unknown operations that can stand in for one another. They are spent in the order of their calls, so a count says
 * which are left.
 *
 * @typedef {{ members: { call: number, input: object }[], spent: number }} Kind
 */

/** The writes with unknown outcomes, by kind. */
export class UnknownPool {
  #newestFirst;
  #offer = { called: 0, kinds: [] };

  /** @param calls Sorted by call. */
  constructor(calls, kindOf) {
    const kinds = new Map();
    this.#newestFirst = calls
      .map((call) => {
        const name = kindOf(call.input);
        if (!kinds.has(name)) kinds.set(name, { members: [], spent: 0 });
        kinds.get(name).members.push(call);
        return { call: call.call, kind: kinds.get(name) };
      })
      .reverse();
  }

  /**
   * The kinds with a member called by `deadline`. The newest come first, because a write that takes effect at all
   * usually does so soon.
   *
   * @returns {Kind[]}
   */
  kindsCalledBy(deadline) {
    const first = this.#newestFirst.findIndex(({ call }) => call <= deadline);
    const called = first < 0 ? 0 : this.#newestFirst.length - first;
    if (called !== this.#offer.called) {
      const entries = this.#newestFirst.slice(this.#newestFirst.length - called);
      this.#offer = { called, kinds: [...new Set(entries.map(({ kind }) => kind))] };
    }
    return this.#offer.kinds;
  }
}
