import { Violation } from "./violation.js";

/** These bounds allow a checkpoint and the slots in flight. Work that grows with a partition's size exceeds them. */
const defaultTurnMax = { rows: 150_000, bytes: 96 * 2 ** 20 };

/** A third of the seeds give work a cost: that of a real host, or of one many times slower. */
export function drawWorkCost(random) {
  return random.happens(1 / 3)
    ? random.pick([0.004, 0.05, 0.3].map((rowMs) => ({ rowMs, byteMs: rowMs / 4000 })))
    : undefined;
}

/**
 * Counts the rows and bytes that a node reads from its disk and commits to it in each event. An event that exceeds
 * `turnMax` fails the run. With a `cost`, the node handles nothing else until the time for that work has passed.
 */
export class WorkMeter {
  /** `{ rowMs, byteMs }`, or undefined if work takes no time. */
  cost = undefined;
  turnMax = defaultTurnMax;
  /** The most of any one event, and the sum of all. */
  largest = { rows: 0, bytes: 0 };
  total = { rows: 0, bytes: 0 };
  #rows = 0;
  #bytes = 0;

  add(key, value) {
    this.#rows++;
    this.#bytes += key.length + (value?.length ?? 0);
  }

  /** Ends an event of `process`, and returns how long its work takes. */
  endEvent(process) {
    if (this.#rows === 0) return 0;
    const turn = { rows: this.#rows, bytes: this.#bytes };
    this.#rows = this.#bytes = 0;
    for (const unit of ["rows", "bytes"]) {
      this.total[unit] += turn[unit];
      this.largest[unit] = Math.max(this.largest[unit], turn[unit]);
      if (turn[unit] > this.turnMax[unit])
        throw new Violation(
          `${process.machine?.name} handles ${turn[unit]} ${unit} in one turn; the bound is ${this.turnMax[unit]}`,
        );
    }
    return this.cost ? turn.rows * this.cost.rowMs + turn.bytes * this.cost.byteMs : 0;
  }
}
