import { checkLinearizable } from "../checker/linearizability.js";
import { partitionModel } from "../checker/partition-model.js";
import { describeMessage } from "./trace.js";
import { Violation } from "./violation.js";

const notApplied = new Set(["UNAVAILABLE", "OVERLOADED"]);

/** Makes data calls and records them for the checker. A write that was reported as not applied must never show. */
export class History {
  open = 0;
  /** The partitions that have changes which the model knows nothing of. */
  unchecked = new Set(["t", "r"]);
  /** By name: the puts that were acknowledged, as `[revision, key, value]`. */
  puts = new Map();
  #world;
  #operations = new Map();
  /** By client and partition: the highest revision seen. */
  #seen = new Map();

  constructor(world) {
    this.#world = world;
  }

  call(client, partition, input, options, done = () => undefined) {
    const { scheduler } = this.#world;
    const call = scheduler.nowMs;
    const session = `${client.name} ${partition}`;
    const seenBefore = this.#seen.get(session) ?? 0;
    this.open++;
    this.#world.trace?.(client.name, `calls ${partition} ${describeMessage({ ...input, ...options })}`);
    client.call(partition, input, options, (output) => {
      this.open--;
      this.#world.trace?.(client.name, `gets ${partition} ${describeMessage(output)} for ${describeMessage(input)}`);
      this.#world.counts[`call_${output.code ?? "ok"}`] = (this.#world.counts[`call_${output.code ?? "ok"}`] ?? 0) + 1;
      if (output.revision < seenBefore)
        throw new Violation(`${client.name} saw ${partition} go back to revision ${output.revision}`);
      this.#seen.set(session, Math.max(this.#seen.get(session) ?? 0, output.revision ?? 0));
      const [only, ...others] = input.ops ?? [];
      if (output.ok && only?.op === "put" && others.length === 0) {
        if (!this.puts.has(partition)) this.puts.set(partition, []);
        this.puts.get(partition).push([output.revision, only.key, only.value]);
      }
      if (!options.stale) this.record(partition, { client: client.name, call, input }, output);
      done(output);
    });
  }

  /** Runs the world until the call has ended. */
  wait(client, partition, input, options = {}) {
    return this.#world.finish((done) => this.call(client, partition, input, options, done));
  }

  check() {
    for (const [partition, operations] of this.#operations) {
      const { verdict, explanation } = checkLinearizable(partitionModel, operations);
      if (verdict !== "linearizable") throw new Violation(`the history of ${partition}: ${explanation}`);
    }
  }

  record(partition, operation, output) {
    // The creation of a partition is refused where the members no longer meet the policy, which the model knows nothing of.
    const isNotCreated = output.code === "INVALID_ARGUMENT" && /zone/.test(output.message);
    if (isNotCreated || notApplied.has(output.code) || this.unchecked.has(partition)) return;
    if (!this.#operations.has(partition)) this.#operations.set(partition, []);
    const known = { return: this.#world.scheduler.nowMs, output: output.code ? { error: output.code } : output };
    this.#operations
      .get(partition)
      .push({ ...operation, ...(output.code === "OUTCOME_UNKNOWN" ? { return: Infinity } : known) });
  }
}
