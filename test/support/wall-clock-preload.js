/** Loaded into a node's process by `wall-clocks.js`: adds the offset in that node's file to its wall clock. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";

const { argv, env } = process;
if (argv[2] === "node") {
  const file = join(env.DPAXOS_TEST_CLOCKS, argv[argv.indexOf("--name") + 1]);
  const read = () => (existsSync(file) ? Number(readFileSync(file, "utf8")) : 0);
  const trueNow = Date.now;
  let offsetMs = read();
  setInterval(() => (offsetMs = read()), 50).unref();
  Date.now = () => trueNow() + offsetMs;
}
