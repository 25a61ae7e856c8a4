/**
 * `npm run bench [-- NAME...]`: runs experiments on real clusters, and writes their results to `bench/results/`. An
 * experiment that has cases runs only those in `--cases A,B`, with its sizes multiplied by `--scale`.
 */
import { readdirSync } from "node:fs";
import { parseArgs } from "node:util";
import { Bench } from "./bench.js";

const folder = new URL("experiments/", import.meta.url);
const all = readdirSync(folder).map((file) => file.replace(/\.js$/, ""));
const options = { cases: { type: "string" }, scale: { type: "string", default: "1" } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const names = positionals.length > 0 ? positionals : all;
const unknown = names.find((name) => !all.includes(name));
if (unknown !== undefined) {
  console.error(`there is no experiment ${JSON.stringify(unknown)}; the experiments are ${all.join(", ")}`);
  process.exit(2);
}

let bench;
process.once("SIGINT", () => void bench?.stopAll().finally(() => process.exit(130)));
for (const name of names) {
  const { about, run } = await import(new URL(`${name}.js`, folder));
  console.log(`== ${name}: ${about}`);
  bench = new Bench(name);
  try {
    await run(bench, { cases: values.cases?.split(","), scale: Number(values.scale) });
  } catch (error) {
    console.error(`${name} failed: ${error.stack}`);
    process.exitCode = 1;
  } finally {
    await bench.stopAll();
  }
}
