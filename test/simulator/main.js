/** `npm run simulate`: many seeds on all cores, or one seed with its trace. */
import { writeSync } from "node:fs";
import { availableParallelism } from "node:os";
import { parseArgs } from "node:util";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { ReleasedNode } from "./adapters/released.js";
import { unreachedProbes } from "./probes.js";
import { addCounts, runSeed, runSeeds } from "./run.js";

const seedsPerTask = 100;
/** A worker's memory grows over thousands of seeds, so each is replaced after this many tasks. */
const tasksPerWorker = 10;
const usage = "usage: npm run simulate -- [--released DIR] [--seeds COUNT] [--from FIRST] [--workers COUNT] | --seed N";

function readOptions() {
  const text = { type: "string" };
  try {
    const options = { seed: text, seeds: text, from: text, workers: text, released: text };
    const { released, ...values } = parseArgs({ options }).values;
    if (released !== undefined && !ReleasedNode.isBuiltIn(released))
      throw new Error(`--released must name a checkout of the first release that is built; ${released} is none`);
    const bad = Object.entries(values).find(([, value]) => !/^[1-9]\d{0,8}$/.test(value));
    if (bad) throw new Error(`--${bad[0]} must be a whole number from 1 up`);
    return { released, ...Object.fromEntries(Object.entries(values).map(([name, value]) => [name, Number(value)])) };
  } catch (error) {
    console.error(`${error.message}\n${usage}`);
    process.exit(2);
  }
}

function replay(seed) {
  const { failure } = runSeed(seed, console.log);
  console.log(failure ? `seed ${seed} fails: ${failure.stack}` : `seed ${seed} passes`);
  return failure ? 1 : 0;
}

async function explore({ seeds = 2000, from = 1, workers = availableParallelism(), released }) {
  const startedAtMs = performance.now();
  const total = { seeds: 0, counts: {}, probes: {}, failures: 0 };
  let next = from;
  const work = async () => {
    // Runs produce much short-lived garbage, which a large young generation clears most cheaply.
    const worker = new Worker(new URL(import.meta.url), {
      workerData: { released },
      resourceLimits: { maxYoungGenerationSizeMb: 192 },
    });
    for (let tasks = 0; tasks < tasksPerWorker && next < from + seeds; tasks++) {
      const count = Math.min(seedsPerTask, from + seeds - next);
      worker.postMessage([next, count]);
      next += count;
      const summary = await new Promise((resolve) => worker.once("message", resolve));
      total.seeds += summary.seeds;
      total.failures += summary.failures.length;
      addCounts(total.counts, summary.counts);
      addCounts(total.probes, summary.probes);
      for (const { seed, message } of summary.failures) console.log(`seed ${seed} fails: ${message.split("\n")[0]}`);
      if (total.seeds % 5000 === 0) writeSync(2, `${total.seeds} seeds, ${total.failures} failed\n`);
    }
    await worker.terminate();
    if (next < from + seeds) await work();
  };
  await Promise.all(Array.from({ length: workers }, work));
  for (const event of Object.keys(total.counts).sort())
    console.log(`${String(total.counts[event]).padStart(12)}  ${event}`);
  const seconds = ((performance.now() - startedAtMs) / 1000).toFixed(0);
  console.log(`${total.seeds} seeds from ${from} in ${seconds} s: ${total.failures} failed`);
  const unreached = total.seeds >= seedsPerTask ? unreachedProbes(total.probes) : [];
  for (const name of unreached)
    console.log(`no seed has reached the probe on ${name}, so its checks have seen nothing`);
  return total.failures > 0 || unreached.length > 0 ? 1 : 0;
}

const options = isMainThread ? readOptions() : workerData;
if (options.released !== undefined) await ReleasedNode.load(options.released);
if (isMainThread) {
  process.exitCode = options.seed === undefined ? await explore(options) : replay(options.seed);
} else {
  parentPort.on("message", ([first, count]) => parentPort.postMessage(runSeeds(first, count)));
}
