import { commandLine } from "./command-line.js";

const pattern = "resident/*";

/**
 * Binds new partitions to one zone after another with `dpaxos policy set`. Once the command has succeeded, a partition that
 * is created from any zone must be wholly in the rule's.
 */
export async function runRules({ testbed, clients, recorder, random, signal }) {
  const run = commandLine(testbed);
  const zoneOf = (node) => testbed.config.zones.find(({ nodes }) => nodes.includes(node)).name;
  for (let turn = 0; await random.pause(3000, 10_000, signal), !signal.aborted; turn++) {
    const zone = random.pick([...clients.keys()]);
    recorder.note("policy set", `${pattern} to ${zone}`);
    const { status, stderr } = await run(["policy", "set", pattern, "--zones", zone]);
    if (status === 2 || status === 70) recorder.fail(`policy set ends with ${status}: ${stderr}`);
    recorder.count("policy set", status === 0 ? "ok" : "UNAVAILABLE");
    if (status !== 0) continue;

    const partition = random.pick([...clients.values()]).partition(`resident/${turn}`);
    const attempt = async (kind, call) => (await recorder.attempt({ partition: partition.name, kind }, call)).result;
    // A write that failed may create the partition later, under the next rule.
    if (!(await attempt("put", () => partition.put("k", "v")))) continue;
    const description = await attempt("describe", () => partition.describe());
    if (!description) continue;
    const { policy, copies, leaderZones } = description;
    const found = new Set([
      ...(policy.zones ?? ["any zone"]),
      ...leaderZones,
      ...copies.map(({ node }) => zoneOf(node)),
    ]);
    if (found.size > 1 || !found.has(zone))
      recorder.fail(`${partition.name} is in ${[...found].join(", ")}, and its rule allows only ${zone}`);
    await attempt("destroy", () => partition.destroy());
  }
}
