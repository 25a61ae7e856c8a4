import { join } from "node:path";
import { openBackupChain } from "#dist/admin/backup-file.js";
import { commandLine } from "./command-line.js";

const names = Array.from({ length: 30 }, (_, index) => `ledger/${index}`);

/** The counters in a chain of backups, without those that its last file could not read. */
function countersIn(files) {
  const { chain, close } = openBackupChain(files);
  try {
    const counters = new Map(names.map((name) => [name, 0]));
    for (const saved of chain.partitions())
      for (const { entries } of saved.pieces())
        for (const [, value] of entries) counters.set(saved.name, Number(`${value}`));
    for (const { name } of chain.missing()) counters.delete(name);
    return counters;
  } finally {
    close();
  }
}

/**
 * Counts up in many partitions, most of them seldom, and takes a chain of incremental backups. Each chain must have every count
 * that was acknowledged before its last backup began.
 */
export async function runLedgers({ testbed, client, recorder, random, signal }) {
  const run = commandLine(testbed);
  const acknowledged = new Map();
  async function count() {
    while (!signal.aborted) {
      const name = names[random.below(1 + random.below(names.length))];
      const increment = () => client.partition(name).txn({ ops: [{ op: "increment", key: "n", by: 1 }] });
      const { result } = await recorder.attempt({ partition: name, kind: "transfer" }, increment);
      if (result) acknowledged.set(name, result.results[0].value);
      await random.pause(0, 400, signal);
    }
  }
  async function save() {
    const files = [];
    while ((await random.pause(5000, 15_000, signal), !signal.aborted)) {
      const [before, file] = [new Map(acknowledged), join(testbed.dir, `ledgers-${files.length}.backup`)];
      const since = files.length > 0 ? ["--since", files.at(-1)] : [];
      const { status, stderr } = await run(["backup", file, "--prefix", "ledger/", "--skip-unavailable", ...since]);
      if (status === 2 || status === 70) recorder.fail(`an incremental backup ends with ${status}: ${stderr}`);
      recorder.count("backup", status === 0 ? "ok" : "UNAVAILABLE");
      if (status !== 0 && status !== 1) continue;
      files.push(file);
      for (const [name, saved] of countersIn(files))
        if (saved < before.get(name))
          recorder.fail(`${file} has ${saved} in ${name}, which had reached ${before.get(name)}`);
    }
  }
  await Promise.all([count(), save()]);
}
