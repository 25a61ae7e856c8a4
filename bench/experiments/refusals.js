import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { claimPorts } from "../../test/support/cluster.js";
import { check, median } from "../measure.js";

export const about = "how long a command takes to refuse a huge input, against a tiny one, and with how much memory";

const program = fileURLToPath(import.meta.resolve("#dist/cli/main.js"));
const reportMemory = `data:text/javascript,import { writeSync } from "node:fs";
  process.on("exit", () => writeSync(1, String(process.resourceUsage().maxRSS)));`;
const head = "name: a\nzones: { a: { nodes: 3 } }\n";
const txn = ["txn", "p"];
const init = ["init", "--zones"];

/** The first input of each command is the one that the others are compared with. */
const inputs = [
  [txn, "one bad operation", '{"ops":[{}]}'],
  [txn, "9 MB of `{}`", `{"ops":[${"{},".repeat(3_000_000)}{}]}`],
  [txn, "a field name of 30 MB", `{"${"x".repeat(30_000_000)}":1}`],
  [init, "one list item", "- a\n"],
  [init, "1 MB of list items", "- aaaaaaaaaaaaa\n".repeat(62_500)],
  [init, "1 MB of short lists", `${head}partitions: [${`[${"a,".repeat(200)}],`.repeat(2400)}]`],
];

async function refuse(words, server) {
  const startedAtMs = performance.now();
  const env = { ...process.env, DPAXOS_SERVER: server };
  const child = spawn(process.execPath, ["--import", reportMemory, program, ...words], { env });
  const [[status], kibibytes, message] = await Promise.all([
    once(child, "close"),
    text(child.stdout),
    text(child.stderr),
  ]);
  check(status === 2, `it is refused as bad input: ${message}`);
  return { ms: performance.now() - startedAtMs, megabytes: Number(kibibytes) / 1000, message };
}

export async function run(bench) {
  const dir = mkdtempSync(join(tmpdir(), "dpaxos-"));
  // Nothing listens there, so an input that slipped through would reach no cluster.
  const ports = await claimPorts();
  bench.own({ stop: () => ports.release().then(() => rmSync(dir, { recursive: true })) });
  const [rows, leastMs] = [[], new Map()];
  for (const [words, input, content] of inputs) {
    writeFileSync(join(dir, "input"), content);
    const runs = [];
    for (let round = 0; round < 3; round++)
      runs.push(await refuse([...words, join(dir, "input")], `127.0.0.1:${ports.first}`));
    const ms = median(runs.map((each) => each.ms));
    if (!leastMs.has(words)) leastMs.set(words, ms);
    rows.push({
      command: words[0],
      input,
      ms,
      "over the tiny input": ms / leastMs.get(words),
      "memory, MB": Math.max(...runs.map(({ megabytes }) => megabytes)),
      "message, bytes": runs[0].message.length,
    });
  }
  bench.table("From the command's start to its end", rows);
}
