import { filesHolding } from "../support/search-files.js";

const erasureTimeoutMs = 20_000;

/** Writes a marked value, moves its partition and erases it. Only a node that is reported as pending may then have the mark. */
export async function runErasures({ testbed, config, clients, recorder, random, signal }) {
  for (let turn = 0; await random.pause(3000, 10_000, signal), !signal.aborted; turn++) {
    const [name, mark] = [`erased/${turn}`, `marked-value-${turn}.`];
    const partition = random.pick([...clients.values()]).partition(name);
    const attempt = async (kind, call) =>
      (await recorder.attempt({ partition: name, kind, codes: ["CONFLICT"] }, call)).result;
    // A write that failed may create the partition later.
    if (!(await attempt("put", () => partition.put("k", mark)))) continue;
    await attempt("move", () => partition.moveTo(random.pick([...clients.keys()])));
    const result = await attempt("erase", () => partition.destroy({ erase: true, timeoutMs: erasureTimeoutMs }));
    if (!result) continue;
    // A node that has been removed from the cluster keeps its files until the nemesis wipes them.
    const members = await attempt("status", async () => (await clients.values().next().value.status()).nodes);
    const isCovered = (node) =>
      members?.some((member) => member.name === node && member.state === "up") && !result.pendingNodes.includes(node);
    for (const node of config.zones.flatMap(({ nodes }) => nodes).filter(isCovered)) {
      const files = filesHolding(testbed.manifest().nodes[node].dataDir, mark);
      if (files.length > 0) recorder.fail(`${name} is said to be erased, and ${node} has its value in ${files}`);
    }
  }
}
