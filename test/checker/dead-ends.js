/**
 * How a failure depends on the unknown operations used up before it: it recurs whenever at least this many of each
 * kind are used. Most failures do not depend on them, and then one visit rules out every way of getting there.
 *
 * @typedef {Map<import("./unknown-pool.js").Kind, number>} Blame
 */

const BYTES_MAX = 128 * 2 ** 20;
const ENTRY_BYTES = 150;
const BLAME_BYTES = 40;

/** The points from which the search has failed. They are forgotten when the table is full, which costs only time. */
export class DeadEnds {
  #byDepth = new Map();
  #bytes = 0;
  #fingerprint;

  constructor(fingerprint) {
    this.#fingerprint = fingerprint;
  }

  /** @returns {Blame | undefined} The blame of an earlier failure here that had no more spent than there is now. */
  find(frontier, state) {
    const blames = this.#byDepth.get(frontier.depth)?.get(this.#keyOf(frontier, state));
    return blames?.find(recurs);
  }

  /** @param {Blame} blame */
  add(frontier, state, blame) {
    if (this.#bytes > BYTES_MAX) {
      this.#byDepth.clear();
      this.#bytes = 0;
    }
    if (!this.#byDepth.has(frontier.depth)) this.#byDepth.set(frontier.depth, new Map());
    const points = this.#byDepth.get(frontier.depth);
    const key = this.#keyOf(frontier, state);
    // The cap keeps a look-up cheap, so that the budget of steps bounds the time too.
    points.set(key, [blame, ...(points.get(key) ?? []).slice(0, 63)]);
    this.#bytes += ENTRY_BYTES + key.length + BLAME_BYTES * blame.size;
  }

  #keyOf(frontier, state) {
    return `${frontier.fingerprint} ${this.#fingerprint(state)}`;
  }
}

function recurs(blame) {
  for (const [kind, count] of blame) if (kind.spent < count) return false;
  return true;
}
