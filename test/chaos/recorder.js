import { DPaxosError } from "#dist/base/errors.js";

/** What faults may do to a well-formed call. Any other error is a failure of the run. */
const expectedCodes = ["UNAVAILABLE", "OVERLOADED", "OUTCOME_UNKNOWN"];

/** All that a run has seen: each partition's history, the counts, the faults and the failures. */
export class Recorder {
  /** By partition, in the form that the checker takes. */
  histories = new Map();
  /** For each kind of call, how many had each outcome. */
  outcomes = new Map();
  /** Faults and operator's calls, as `{ at, kind, detail }`, on the histories' clock. */
  events = [];
  faultCounts = new Map();
  /** How often each failure was seen. */
  failures = new Map();

  /** Makes a call that the model knows. One that is reported as not applied stays out, so any trace of it is caught. */
  async record({ client, partition, kind, input }, perform) {
    if (!this.histories.has(partition)) this.histories.set(partition, []);
    const call = performance.now();
    const { result: output, outcome } = await this.attempt({ partition, kind }, perform);
    const history = this.histories.get(partition);
    if (outcome === "ok") history.push({ client, call, return: performance.now(), input, output });
    else if (outcome === "OUTCOME_UNKNOWN") history.push({ client, call, return: Infinity, input });
    return output;
  }

  /** Makes a call and counts its outcome. It may also fail with one of `codes`. */
  async attempt({ partition, kind, codes = [] }, perform) {
    let answer;
    try {
      answer = { outcome: "ok", result: await perform() };
    } catch (error) {
      answer = { outcome: error instanceof DPaxosError ? error.code : "other", problem: error.message };
      if (![...expectedCodes, ...codes].includes(answer.outcome)) {
        this.fail(`${kind} on ${partition} threw ${error instanceof DPaxosError ? error : error.stack}`);
      }
    }
    this.count(kind, answer.outcome);
    return answer;
  }

  count(kind, outcome) {
    if (!this.outcomes.has(kind)) this.outcomes.set(kind, new Map());
    count(this.outcomes.get(kind), outcome);
  }

  note(kind, detail) {
    this.events.push({ at: performance.now(), kind, detail });
  }

  fault(kind, detail) {
    this.note(kind, detail);
    count(this.faultCounts, kind);
  }

  fail(message) {
    count(this.failures, message);
  }
}

function count(counts, key) {
  counts.set(key, (counts.get(key) ?? 0) + 1);
}
