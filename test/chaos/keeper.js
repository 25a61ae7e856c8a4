import { join } from "node:path";
import { dpaxos } from "../cli/command.js";

export const spare = "chaos-spare";
export const annex = { zone: "chaos-annex", node: "chaos-annex-1" };

/** The cluster file with one more node in its first zone, and one more zone. */
export function withSpares({ name, zones, rttMs, localRttMs, partitions }) {
  const far = Object.fromEntries(zones.map((zone) => [zone.name, 180]));
  const own = zones.map((zone, index) => [zone.name, { nodes: index === 0 ? [...zone.nodes, spare] : zone.nodes }]);
  const rows = [...rttMs].map(([zone, row]) => [zone, Object.fromEntries(row)]);
  return {
    name,
    zones: { ...Object.fromEntries(own), [annex.zone]: { nodes: [annex.node] } },
    rttMs: { ...Object.fromEntries(rows), [annex.zone]: far },
    localRttMs,
    partitions,
  };
}

/** Gives a function that runs a command as an operator in the first zone. */
export function commandLine(testbed) {
  const { servers, zone, credentials, ca } = testbed.connectOptions(testbed.config.zones[0].name);
  const access = credentials ? ["--credentials", credentials, "--ca", ca] : [];
  return (words, timeoutMs = 120_000) =>
    dpaxos([...words, "--server", servers.join(), "--zone", zone, ...access], { timeoutMs });
}

/**
 * Changes the members with the real commands until `signal` aborts, and finishes the change that is then under way. A command
 * is run again until it succeeds, twice at most once the faults are over, and some are killed. `wipe` has the nemesis empty a node's disk.
 */
export async function runKeeper({ testbed, config, client, wipe, journal, chance, signal }) {
  const run = commandLine(testbed);
  /** A command that was cut short may have done its work, and `doneAlready` is how the next says so. */
  async function insist(words, doneAlready = /^$/) {
    const kind = words.slice(0, 2).join(" ");
    for (let tries = 0, triesInCalm = 0; ; tries++) {
      if (signal.aborted) triesInCalm++;
      journal.note(kind, words.join(" "));
      const { status, stderr } = await run(
        words,
        tries === 0 && chance.below(3) === 0 ? 1500 + chance.below(3000) : undefined,
      );
      const isDone = status === 0 || (tries > 0 && status === 2 && doneAlready.test(stderr));
      journal.count(kind, isDone ? "ok" : status === null ? "killed" : "UNAVAILABLE");
      if (isDone) return;
      journal.note(`${kind} ended`, `${status}: ${stderr}`);
      if (status === 2 || status === 70 || tries > 40 || triesInCalm > 1)
        throw new Error(`${words.join(" ")} ends with ${status}: ${stderr}`);
    }
  }
  const canLoseDisk = config.zones.every(({ nodes }) => nodes.length >= 3);
  const steps = {
    async disk() {
      const node = chance.pick(config.zones.flatMap(({ nodes }) => nodes));
      await wipe(node);
      await insist(["member", "replace", node], /runs on its own data/);
    },
    async node() {
      await insist(["member", "add", spare, "--in", config.zones[0].name], /is taken/);
      await insist(["member", "remove", spare], /there is no member/);
      await wipe(spare);
    },
    async zone() {
      await insist(["zone", "add", annex.zone], /is taken/);
      await insist(["zone", "remove", annex.zone], /there is no zone/);
      await wipe(annex.node);
    },
    async loss() {
      await insist(["zone", "add", annex.zone], /is taken/);
      const name = `mirrored-${chance.below(1e9)}`;
      const partition = client.partition(name);
      const patient = { timeoutMs: 120_000 };
      await partition.create({ nodeFailures: 0, placement: "manual", mirrors: [config.zones[0].name] }, patient);
      await partition.put("k", name, patient);
      await insist(["partition", "move", name, "--to", annex.zone]);
      await insist(["partition", "verify", name]);
      await wipe(annex.node);
      await insist(
        ["zone", "abandon", annex.zone, "--confirm", annex.zone, "--salvage", testbed.dir],
        /there is no zone/,
      );
      await insist(["zone", "remove", annex.zone], /there is no zone/).catch((error) => {
        if (!/there is no zone/.test(error.message)) throw error;
      });
      if ((await partition.get("k", patient))?.text() !== name)
        journal.fail(`${name} has not come back from its mirror`);
      // A later step may empty the disk of its one replica, and that change would rightly wait for ever.
      if (canLoseDisk) await insist(["partition", "update", name, "--node-failures", "1", "--no-mirrors"]);
    },
  };
  for (const kind of chance.deck([...(canLoseDisk ? ["disk", "disk"] : []), "node", "zone", "loss"])) {
    await chance.pause(2000, 10_000, signal);
    if (signal.aborted) return;
    await steps[kind]();
  }
}

/** Moves amounts between accounts, backs them up and restores them over themselves. Their sum must always be 0. */
export async function runBank({ testbed, client, journal, chance, signal }) {
  const run = commandLine(testbed);
  const bank = client.partition("accounts");
  const file = join(testbed.dir, "accounts.backup");
  async function transfer() {
    while (!signal.aborted) {
      const [from, to] = chance.shuffled(["a", "b", "c", "d"]);
      const by = 1 + chance.below(100);
      const ops = [
        { op: "increment", key: from, by: -by },
        { op: "increment", key: to, by },
        ...["a", "b", "c", "d"].map((key) => ({ op: "get", key })),
      ];
      const { result } = await journal.attempt({ partition: "accounts", kind: "transfer" }, () => bank.txn({ ops }));
      const sum = result?.results.slice(2).reduce((total, { entry }) => total + Number(entry?.text() ?? 0), 0);
      if (sum) journal.fail(`the accounts add up to ${sum}`);
      await chance.pause(0, 200, signal);
    }
  }
  async function save() {
    const succeeds = async (...words) => {
      const { status, stderr } = await run(words);
      if (status === 2 || status === 70) journal.fail(`${words[0]} ends with ${status}: ${stderr}`);
      journal.count(words[0], status === 0 ? "ok" : "UNAVAILABLE");
      return status === 0;
    };
    while ((await chance.pause(10_000, 30_000, signal), !signal.aborted)) {
      let isDue = await succeeds("backup", file, "--prefix", "accounts");
      for (let tries = 0; isDue && tries < 20; tries++) isDue = !(await succeeds("restore", file, "--overwrite"));
    }
  }
  await Promise.all([transfer(), save()]);
}
