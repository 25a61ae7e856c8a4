import { commandLine } from "./command-line.js";

export const spare = "chaos-spare";
export const spareZone = { zone: "chaos-annex", node: "chaos-annex-1" };

/** A zone as the file has it. The `added` nodes share the machine of its first node. */
function zoneWith({ nodes, machines: given }, added) {
  const machines = {};
  for (const node of nodes) (machines[given?.get(node) ?? node] ??= []).push(node, ...(node === nodes[0] ? added : []));
  return { nodes: [...nodes, ...added], machines };
}

/** The cluster file with one more node in its first zone, and one more zone. */
export function withSpares({ name, zones, rttMs, localRttMs, partitions }) {
  const far = Object.fromEntries(zones.map((zone) => [zone.name, 180]));
  const own = zones.map((zone, index) => [zone.name, zoneWith(zone, index === 0 ? [spare] : [])]);
  const rows = [...rttMs].map(([zone, row]) => [zone, Object.fromEntries(row)]);
  return {
    name,
    zones: { ...Object.fromEntries(own), [spareZone.zone]: { nodes: [spareZone.node] } },
    rttMs: { ...Object.fromEntries(rows), [spareZone.zone]: far },
    localRttMs,
    partitions,
  };
}

/**
 * Changes the members with the real commands until `signal` aborts, and finishes the change that is then under way. A command
 * is run again until it succeeds, twice at most once the faults are over, and some are killed. `wipe` has the nemesis empty a node's disk.
 */
export async function runMembershipChanges({ testbed, config, client, wipe, recorder, random, signal }) {
  const run = commandLine(testbed);
  /** A command that was cut short may have done its work, and `doneAlready` is how the next says so. */
  async function runUntilDone(words, doneAlready = /^$/) {
    const kind = words.slice(0, 2).join(" ");
    for (let tries = 0, triesAfterFaults = 0; ; tries++) {
      if (signal.aborted) triesAfterFaults++;
      recorder.note(kind, words.join(" "));
      const { status, stderr } = await run(
        words,
        tries === 0 && random.below(3) === 0 ? 1500 + random.below(3000) : undefined,
      );
      const isDone = status === 0 || (tries > 0 && status === 2 && doneAlready.test(stderr));
      recorder.count(kind, isDone ? "ok" : status === null ? "killed" : "UNAVAILABLE");
      if (isDone) return;
      recorder.note(`${kind} ended`, `${status}: ${stderr}`);
      if (status === 2 || status === 70 || tries > 40 || triesAfterFaults > 1)
        throw new Error(`${words.join(" ")} ends with ${status}: ${stderr}`);
    }
  }
  const canLoseDisk = config.zones.every(({ nodes }) => nodes.length >= 3);
  const steps = {
    async disk() {
      const node = random.pick(config.zones.flatMap(({ nodes }) => nodes));
      await wipe(node);
      await runUntilDone(["member", "replace", node], /runs on its own data/);
    },
    async node() {
      await runUntilDone(["member", "add", spare, "--in", config.zones[0].name], /is taken/);
      await runUntilDone(["member", "remove", spare], /there is no member/);
      await wipe(spare);
    },
    /** Calls off the removal of a node, which may have ended by then. */
    async cancel() {
      await runUntilDone(["member", "add", spare, "--in", config.zones[0].name], /is taken/);
      await runUntilDone(["member", "remove", spare, "--no-wait"], /there is no member/);
      const tooLate = /no change|repairing itself|there is no member/;
      for (const words of [["cancel"], ["remove", spare]]) {
        await runUntilDone(["member", ...words], tooLate).catch((error) => {
          if (!tooLate.test(error.message)) throw error;
        });
      }
      await wipe(spare);
    },
    async zone() {
      await runUntilDone(["zone", "add", spareZone.zone], /is taken/);
      await runUntilDone(["zone", "remove", spareZone.zone], /there is no zone/);
      await wipe(spareZone.node);
    },
    async loss() {
      await runUntilDone(["zone", "add", spareZone.zone], /is taken/);
      const name = `mirrored-${random.below(1e9)}`;
      const partition = client.partition(name);
      const longTimeout = { timeoutMs: 120_000 };
      await partition.create({ nodeFailures: 0, placement: "manual", mirrors: [config.zones[0].name] }, longTimeout);
      await partition.put("k", name, longTimeout);
      await runUntilDone(["partition", "move", name, "--to", spareZone.zone]);
      await runUntilDone(["partition", "verify", name]);
      await wipe(spareZone.node);
      await runUntilDone(
        ["zone", "abandon", spareZone.zone, "--confirm", spareZone.zone, "--salvage", testbed.dir],
        /there is no zone/,
      );
      await runUntilDone(["zone", "remove", spareZone.zone], /there is no zone/).catch((error) => {
        if (!/there is no zone/.test(error.message)) throw error;
      });
      if ((await partition.get("k", longTimeout))?.text() !== name)
        recorder.fail(`${name} has not come back from its mirror`);
      // A later step may empty the disk of its one replica, and that change would rightly wait for ever.
      if (canLoseDisk) await runUntilDone(["partition", "update", name, "--node-failures", "1", "--no-mirrors"]);
    },
  };
  for (const kind of random.shuffledCycle([
    ...(canLoseDisk ? ["disk", "disk"] : []),
    "node",
    "cancel",
    "zone",
    "loss",
  ])) {
    await random.pause(2000, 10_000, signal);
    if (signal.aborted) return;
    await steps[kind]();
  }
}
