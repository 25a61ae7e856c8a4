import { checkSerializable } from "../checker/serializability.js";
import { Violation } from "./violation.js";

const textOf = (bytes) => Buffer.from(bytes).toString();

/** A stand-in for a run, which adds what is read and written in the `checked` partitions to `steps`. */
function recording(run, steps, checked) {
  const note = (step) => checked.includes(step.partition) && steps.push(step);
  return {
    *get(partition, key) {
      const stored = yield* run.get(partition, key);
      note({ op: "get", partition, key, found: stored && textOf(stored.value) });
      return stored;
    },
    *list(partition, range) {
      const entries = yield* run.list(partition, range);
      const found = entries.map(({ key, value }) => [key, textOf(value)]);
      note({ op: "list", partition, start: range.start, end: range.end, found });
      return entries;
    },
    partOf: (partition) => ({
      write(operation) {
        note({ ...operation, partition, value: operation.value && textOf(operation.value) });
        run.partOf(partition).write(operation);
      },
    }),
  };
}

/** The transactions across some partitions, for the checker. One that is reported as not applied stays out. */
export class TransactionHistory {
  #world;
  #partitions;
  #operations = [];

  constructor(world, partitions) {
    this.#world = world;
    this.#partitions = partitions;
  }

  /** `perform` gets a function to run as a transaction in place of `body`. */
  *record(client, body, perform) {
    const { scheduler } = this.#world;
    const operation = { client, call: scheduler.nowMs, return: Infinity };
    const partitions = this.#partitions;
    try {
      const result = yield* perform(function* (run) {
        const steps = [];
        operation.input = undefined;
        const value = yield* body(recording(run, steps, partitions));
        operation.input = { steps };
        return value;
      });
      this.#operations.push({ ...operation, return: scheduler.nowMs, output: {} });
      return result;
    } catch (error) {
      if (error.code === "OUTCOME_UNKNOWN" && operation.input) this.#operations.push(operation);
      throw error;
    }
  }

  check() {
    const { verdict, explanation } = checkSerializable(this.#operations);
    if (verdict !== "serializable") throw new Violation(explanation);
  }
}
