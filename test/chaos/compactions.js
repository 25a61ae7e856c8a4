import { commandLine } from "./command-line.js";

/** Compacts one node after another, so that faults meet compactions. The checks of the histories show any loss. */
export async function runCompactions({ testbed, recorder, random, signal }) {
  const run = commandLine(testbed);
  while ((await random.pause(3000, 10_000, signal), !signal.aborted)) {
    const node = random.pick(testbed.config.zones.flatMap(({ nodes }) => nodes));
    recorder.note("compact", node);
    const { status, stderr } = await run(["compact", node]);
    // A node may be down, or no member for the moment, but a compaction that it runs must succeed.
    if (status === 70 || stderr.includes("cannot compact")) recorder.fail(`compact ends with ${status}: ${stderr}`);
    recorder.count("compact", status === 0 ? "ok" : "UNAVAILABLE");
  }
}
