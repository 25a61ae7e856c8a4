import { randomBytes } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { program, start } from "../../test/cli/command.js";
import { zonesFile } from "../bench.js";
import { check, forEachIndex } from "../measure.js";

export const about = "the time and the memory of a backup and a restore, and of ones ten times as large";

/** A process's own memory, without the pages of the files that it has mapped. */
function ownMegabytes(pid) {
  try {
    return Number(/RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1] ?? 0) / 1000;
  } catch {
    return 0;
  }
}

/** Runs a command, and gives its time, and the most memory that it and any node had meanwhile. */
async function measure({ testbed }, words) {
  const pids = Object.values(testbed.manifest().nodes).map(({ pid }) => pid);
  const startedAtMs = performance.now();
  const { child, ended } = start([process.execPath, program, ...words, "--server", testbed.natsUrl("local")], {
    timeoutMs: 600_000,
  });
  const peak = { command: 0, node: 0 };
  const timer = setInterval(() => {
    peak.command = Math.max(peak.command, ownMegabytes(child.pid));
    peak.node = Math.max(peak.node, ...pids.map(ownMegabytes));
  }, 20);
  const { status, stderr } = await ended;
  clearInterval(timer);
  check(status === 0, stderr);
  return { seconds: (performance.now() - startedAtMs) / 1000, "command's MB": peak.command, "a node's MB": peak.node };
}

export async function run(bench) {
  const cluster = await bench.cluster({ zones: zonesFile("one"), delay: false });
  const client = await cluster.connect();
  const rows = [];
  for (const [name, keys] of [
    ["small", 3000],
    ["large", 30_000],
  ]) {
    await forEachIndex(keys, 32, (index) => client.partition(name).put(`k${index}`, randomBytes(10_000)));
  }
  for (const verb of ["backup", "restore"]) {
    for (const name of ["small", "large"]) {
      const file = join(cluster.testbed.dir, `${name}.backup`);
      const figures = await measure(
        cluster,
        verb === "backup" ? [verb, file, "--prefix", name] : [verb, file, "--overwrite"],
      );
      rows.push({ command: verb, "file MB": statSync(file).size / 1e6, ...figures });
    }
  }
  bench.table("One partition", rows);
}
