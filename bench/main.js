/**
 * `npm run bench [-- NAME...]`: runs experiments on real clusters, and writes their results to `bench/results/`. An
 * experiment that has cases runs only those in `--cases A,B`, with its sizes multiplied by `--scale` and the length of
 * its loads by `--time`. `fast-path` also takes `--systems A,B` and `--profile`, `transactions` takes
 * `--profile`, and `million` takes `--partitions`.
 */
import { readdirSync } from "node:fs";
import { parseArgs } from "node:util";
import { Bench } from "./bench.js";

const folder = new URL("experiments/", import.meta.url);
const all = readdirSync(folder).map((file) => file.replace(/\.js$/, ""));
const options = {
  cases: { type: "string" },
  systems: { type: "string" },
  partitions: { type: "string" },
  scale: { type: "string", default: "1" },
  time: { type: "string", default: "1" },
  profile: { type: "boolean", default: false },
};
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const names = positionals.length > 0 ? positionals : all;
const unknown = names.find((name) => !all.includes(name));
if (unknown !== undefined) {
  console.error(`there is no experiment ${JSON.stringify(unknown)}; the experiments are ${all.join(", ")}`);
  process.exit(2);
}

const [scale, time] = [Number(values.scale), Number(values.time)];
if (!(scale > 0 && time > 0)) {
  console.error("--scale and --time take a number above 0, such as 0.1");
  process.exit(2);
}
const chosen = { ...values, cases: values.cases?.split(","), systems: values.systems?.split(","), scale, time };

let bench;
process.once("SIGINT", () => void bench?.stopAll().finally(() => process.exit(130)));
for (const name of names) {
  const { about, run } = await import(new URL(`${name}.js`, folder));
  console.log(`== ${name}: ${about}`);
  bench = new Bench(name);
  try {
    await run(bench, chosen);
  } catch (error) {
    console.error(`${name} failed: ${error.stack}`);
    process.exitCode = 1;
  } finally {
    await bench.stopAll();
  }
}
