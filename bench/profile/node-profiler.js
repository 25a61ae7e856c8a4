import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { until } from "../../test/support/cluster.js";
import { claimScratch } from "../scratch.js";

/** V8 stamps its samples with this clock, which all processes share. */
export const nowUs = () => Number(process.hrtime.bigint() / 1000n);

/** Profiles other Node processes. They must have been started with `module` loaded and `variable` in their environment. */
export async function openNodeProfiler(bench) {
  const { dir } = await claimScratch(bench, "profile");
  const signal = async (pid, confirmation) => {
    const path = join(dir, `${confirmation}-${pid}`);
    rmSync(path, { force: true });
    process.kill(pid, "SIGUSR2");
    await until(() => existsSync(path), { what: `the profiled node to write ${path}` });
    return readFileSync(path, "utf8");
  };
  return {
    module: new URL("on-signal.js", import.meta.url),
    variable: `BENCH_PROFILE_DIR=${dir}`,
    start: (pid) => signal(pid, "started"),
    stop: async (pid) => JSON.parse(await signal(pid, "profile")),
  };
}
