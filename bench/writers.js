import { setTimeout as sleep } from "node:timers/promises";
import { checkLinearizable } from "../test/checker/linearizability.js";
import { partitionModel } from "../test/checker/partition-model.js";
import { check } from "./measure.js";

/**
 * One caller on each handle, which increments and reads a counter until `stop`. That checks the history, with revisions
 * counted from where the partition stood, and gives every call's client and times. A call that fails ends the run.
 */
export async function startWriters(partitions, pauseMs = 0) {
  const { revision: base } = await partitions[0].describe();
  const key = `counter after ${base}`;
  const history = [];
  let stopped = false;
  const write = async (partition, client) => {
    for (let turn = 0; !stopped; turn++) {
      const input = {
        type: "txn",
        checks: [],
        ops: [turn % 4 === 3 ? { op: "get", key } : { op: "increment", key, by: 1 }],
      };
      const call = performance.now();
      const {
        ok,
        revision,
        results: [result],
      } = await partition.txn({ ops: input.ops });
      const entry = result.entry && { value: result.entry.text(), revision: result.entry.revision - base };
      const output = { ok, revision: revision - base, results: [result.op === "get" ? { op: "get", entry } : result] };
      history.push({ client, call, return: performance.now(), input, output });
      if (pauseMs > 0) await sleep(pauseMs);
    }
  };
  const running = Promise.all(partitions.map(write));
  running.catch(() => (stopped = true));
  return async function stop() {
    stopped = true;
    await running;
    const { verdict, explanation } = checkLinearizable(partitionModel, history);
    check(verdict === "linearizable", explanation);
    return history.map(({ client, call, return: end }) => ({ client, atMs: call, tookMs: end - call }));
  };
}
