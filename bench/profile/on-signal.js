/**
 * Loaded into a node that is profiled. One SIGUSR2 starts the profiler, and the next stops it. The node confirms each
 * with a file in `BENCH_PROFILE_DIR`: first `started-PID`, then `profile-PID`.
 */
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { startProfiler } from "./profiler.js";

function confirm(name, text) {
  const path = join(process.env.BENCH_PROFILE_DIR, `${name}-${process.pid}`);
  writeFileSync(`${path}.partial`, text);
  renameSync(`${path}.partial`, path);
}

let stop;
process.on("SIGUSR2", async () => {
  if (stop) {
    const profile = await stop();
    stop = undefined;
    confirm("profile", JSON.stringify(profile));
  } else {
    stop = await startProfiler();
    confirm("started", "");
  }
});
