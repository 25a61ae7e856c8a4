/** Builds histories for the checker's property tests, from choices that fast-check supplies. */

/**
 * A history that is linearizable by construction: each operation takes effect at one instant after its call.
 *
 * About once in `outageEvery` events an outage leaves every call under way without an answer. Of those that had not
 * yet taken effect most never do, and the others do so up to `lateMax` events later.
 *
 * @param {import("./linearizability.js").Model<unknown>} model
 * @param {(state: unknown) => object} drawInput
 * @param {(bound: number) => number} draw Chooses a whole number below `bound`, such as `below` of `choices`.
 * @returns {import("./linearizability.js").Operation[]}
 */
export function randomHistory(model, drawInput, draw, { length, clients, outageEvery, lateMax }) {
  const operations = [];
  const running = new Map();
  const late = new Map();
  let state = model.initial;
  const perform = (input) => {
    const applied = model.apply(state, input);
    state = applied.state;
    return applied.output;
  };
  for (let event = 0; operations.length < length || running.size > 0; event++) {
    // Two events share each time, so that ties are common.
    const time = event >> 1;
    if (late.has(event)) perform(late.get(event));
    if (draw(outageEvery) === 0) {
      for (const { operation, output } of running.values()) {
        if (output === undefined && draw(4) === 0) late.set(event + 1 + draw(lateMax), operation.input);
      }
      running.clear();
    }
    const client = draw(clients);
    const current = running.get(client);
    if (current === undefined) {
      if (operations.length === length) continue;
      const operation = { client, call: time, return: Infinity, input: drawInput(state), output: undefined };
      operations.push(operation);
      running.set(client, { operation, output: undefined });
    } else if (current.output === undefined) {
      current.output = perform(current.operation.input);
    } else {
      Object.assign(current.operation, { return: time, output: current.output });
      running.delete(client);
    }
  }
  return operations;
}

/** Draws a service's usual traffic: unique values on `keys` keys, and two counters. */
export function partitionTraffic(draw, keys) {
  let serial = 0;
  const key = () => `k${draw(keys)}`;
  const get = () => ({ op: "get", key: draw(5) === 0 ? `n${draw(2)}` : key() });
  const put = (target = key()) => ({ op: "put", key: target, value: `v${serial++}` });
  const txn = (...ops) => ({ type: "txn", checks: [], ops });
  return (state) => {
    const lot = draw(1000);
    if (lot < 300) return txn(get());
    if (lot < 500) return txn(put());
    if (lot < 650) return txn({ op: "increment", key: `n${draw(2)}`, by: 1 + draw(3) });
    if (lot < 700) return txn({ op: "delete", key: key() });
    if (lot < 750) return txn({ ...put(), op: "putIfAbsent" });
    if (lot < 820) return txn(put(), get(), put());
    if (lot < 900) return { type: "list", prefix: "k", limit: 1 + draw(10), reverse: draw(2) === 0 };
    if (lot === 900) return { type: "destroy" };
    const target = key();
    const revision = state.entries.find((entry) => entry.key === target)?.revision ?? 0;
    return { ...txn(put(target)), checks: [{ key: target, revision }] };
  };
}

/** Leaves out the partition's revision wherever the SDK does: on a lone get or putIfAbsent, and on a list. */
export function hideReadRevisions(operations) {
  for (const { input, output } of operations) {
    const isLone = input.ops?.length === 1 && ["get", "putIfAbsent"].includes(input.ops[0].op);
    if (output !== undefined && (isLone || input.type === "list")) output.revision = undefined;
  }
  return operations;
}
