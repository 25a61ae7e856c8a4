/** `npm run chaos`: clients on a real cluster under faults, and then a check of all that they saw. */
import { randomInt } from "node:crypto";
import { setMaxListeners } from "node:events";
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { parseInteger } from "#dist/cli/input/parse-values.js";
import { DPaxosError } from "#dist/base/errors.js";
import { connect } from "#dist/index.js";
import { findNatsServer } from "#dist/testbed/processes/nats-binary.js";
import { Testbed } from "#dist/testbed/testbed.js";
import { claimPorts } from "../support/cluster.js";
import { controlWallClocks } from "../support/wall-clocks.js";
import { SeededRandom } from "./seeded-random.js";
import { runClockSteps } from "./clocks.js";
import { loadClusterFile } from "#dist/cluster/file/load.js";
import { initWithout } from "../support/spares.js";
import { spareZone, runMembershipChanges, spare, withSpares } from "./membership.js";
import { runAccounts } from "./accounts.js";
import { runLedgers } from "./ledgers.js";
import { startWatcher } from "./watcher.js";
import { Recorder } from "./recorder.js";
import { runNemesis } from "./nemesis.js";
import { runCompactions } from "./compactions.js";
import { runErasures } from "./erasures.js";
import { runFeed } from "./feeds.js";
import { runOperator } from "./operator.js";
import { partitionsFor } from "./partitions.js";
import { runRedisClients } from "./redis-clients.js";
import { runRedisLists } from "./redis.js";
import { runQueues } from "./queues.js";
import { runRules } from "./rules.js";
import { runSignUps } from "./sign-ups.js";
import { runTenants } from "./tenants.js";
import { Transfers } from "./transfers.js";
import { checkHistories, checkRecovery, faultTable, outcomeTable } from "./verdict.js";
import { connectWebClients } from "./web-clients.js";
import { caller, runWorker } from "./workload.js";

const usage =
  "usage: npm run chaos -- [--seconds 600] [--seed N] [--zones FILE] [--port FIRST] [--nats-servers N] [--secure]";
const callTimeoutMs = 4000;
/** For each zone and partition. A worker keeps to one partition, so that one that is down holds up no other. */
const workerCount = 2;
const progressMs = 30_000;

function readOptions() {
  const text = { type: "string" };
  try {
    const { values } = parseArgs({
      options: {
        seconds: text,
        seed: text,
        zones: text,
        port: text,
        "nats-servers": text,
        secure: { type: "boolean" },
      },
    });
    return {
      seconds: parseInteger("--seconds", values.seconds ?? "600", 1, 7200),
      seed: parseInteger("--seed", values.seed ?? String(randomInt(2 ** 32)), 0, 2 ** 32 - 1),
      zonesFile: values.zones ?? fileURLToPath(new URL("../../zones/three.yaml", import.meta.url)),
      natsServers: parseInteger("--nats-servers", values["nats-servers"] ?? "1", 1, 9),
      secure: values.secure,
      port: values.port === undefined ? undefined : parseInteger("--port", values.port, 1, 65_535),
    };
  } catch (error) {
    console.error(`chaos: ${error.message}\n${usage}`);
    process.exit(2);
  }
}

/** What the actors have left to check once the cluster is healed. */
const finalChecks = [];

/** Runs clients, operators and nemesis for `seconds`, or until Ctrl-C or a failure, and leaves the cluster healed. */
async function runFaults({
  testbed,
  clocks,
  config,
  clients,
  web,
  transfers,
  partitions,
  leaders,
  recorder,
  random,
  seconds,
}) {
  const controller = new AbortController();
  const { signal } = controller;
  setMaxListeners(0, signal);
  const end = () => controller.abort();
  process.on("SIGINT", end);
  const start = performance.now();
  const timers = [
    setTimeout(end, seconds * 1000),
    setInterval(() => recorder.failures.size > 0 && end(), 100),
    setInterval(() => {
      const operations = [...recorder.histories.values()].reduce((sum, history) => sum + history.length, 0);
      console.log(`${Math.round((performance.now() - start) / 1000)} s: ${operations} operations`);
    }, progressMs),
  ];

  const [first] = clients.values();
  const wipes = [];
  const nemesis = runNemesis({ testbed, leaders, wipes, recorder, random: random.fork(), signal });
  // The last change may need a disk emptied when the nemesis has gone.
  const wipe = (node) =>
    new Promise((done) => {
      const wanted = { node, done };
      wipes.push(wanted);
      nemesis.then(() => wipes.includes(wanted) && testbed.wipe(node).then(() => testbed.start(node))).then(done, done);
    });
  const shared = { testbed, config, client: first, recorder, signal };
  const actors = [
    nemesis,
    runMembershipChanges({ ...shared, wipe, random: random.fork() }),
    runAccounts({ ...shared, random: random.fork() }),
    runLedgers({ ...shared, random: random.fork() }),
    runClockSteps({ ...shared, clocks, random: random.fork() }),
    runCompactions({ ...shared, random: random.fork() }),
    runErasures({ ...shared, clients, random: random.fork() }),
    runRedisClients({ ...shared, random: random.fork() }).then((check) => finalChecks.push(check)),
    runRedisLists({ ...shared, random: random.fork() }).then((check) => finalChecks.push(check)),
    runQueues({ clients, recorder, random: random.fork(), signal }).then((check) => finalChecks.push(check)),
    runRules({ ...shared, clients, random: random.fork() }),
    runFeed({ clients, recorder, random: random.fork(), signal }).then((check) => finalChecks.push(check)),
    runSignUps({ clients, recorder, random: random.fork(), signal }).then((check) => finalChecks.push(check)),
    runTenants({ ...shared, random: random.fork() }),
  ];
  for (const [zoneIndex, [zone, client]] of [...clients].entries()) {
    actors.push(runOperator({ client, config, partitions, leaders, recorder, random: random.fork(), signal }));
    for (const [partitionIndex, { name }] of partitions.entries()) {
      for (let worker = 0; worker < workerCount; worker++) {
        const id = `${zone}.${worker}`;
        const place = { zoneIndex, zoneCount: clients.size, partitionIndex };
        actors.push(
          runWorker({ id, call: caller(recorder, id, client, name), ...place, random: random.fork(), signal }),
        );
      }
    }
  }
  actors.push(...web.run(random, signal), ...transfers.run(random, signal));
  await Promise.all(actors.map((actor) => actor.catch((error) => recorder.fail(error.stack))));
  timers.forEach(clearTimeout);
  process.off("SIGINT", end);
  return (performance.now() - start) / 1000;
}

/** Returns how many seconds the faults went on. */
async function exercise(testbed, config, recorder, { seconds, seed, clocks }) {
  await initWithout(testbed, [spare, spareZone.node]);
  const zones = config.zones.map(({ name }) => name);
  const partitions = partitionsFor(config);
  const clients = new Map();
  const leaders = new Map();
  let web;
  try {
    for (const zone of zones) {
      clients.set(zone, await connect({ ...testbed.connectOptions(zone), timeoutMs: callTimeoutMs }));
    }
    for (const [index, { name, policy }] of partitions.entries()) {
      const partition = clients.get(zones[index % zones.length]).partition(name);
      await partition.create(policy, { timeoutMs: 30_000 });
      leaders.set(name, (await partition.describe({ timeoutMs: 30_000 })).leader);
    }
    const transfers = new Transfers({ testbed, clients, recorder });
    await transfers.create();
    const checkWatcher = startWatcher({ client: clients.get(zones.at(-1)), name: "follow", recorder });
    web = await connectWebClients({ testbed, config, clients, partitions, recorder, timeoutMs: callTimeoutMs });
    const took = await runFaults({
      web,
      transfers,
      testbed,
      clocks,
      config,
      clients,
      partitions,
      leaders,
      recorder,
      random: new SeededRandom(seed),
      seconds,
    });
    await Promise.all(partitions.map(({ name }) => checkRecovery({ name, clients, recorder })));
    await transfers.check();
    await checkWatcher();
    await web.check();
    for (const check of finalChecks) await check();
    return took;
  } finally {
    await web?.close();
    await Promise.all([...clients.values()].map((client) => client.close()));
  }
}

async function main(options, dir) {
  const { zonesFile, seconds, seed, natsServers, secure } = options;
  const recorder = new Recorder();
  // With the server at hand, all that the testbed has left to report is a process that ended by itself.
  await findNatsServer({ report: console.log });
  const port = options.port ?? (await claimPorts()).first;
  const config = loadClusterFile(zonesFile);
  writeFileSync(join(dir, "zones.json"), JSON.stringify(withSpares(config)));
  const clocks = controlWallClocks(join(dir, "clocks"));
  const testbed = await Testbed.launch({
    zonesFile: join(dir, "zones.json"),
    init: false,
    dir,
    port,
    natsServers,
    secure,
    report: (line) => recorder.fail(line),
  });
  console.log(`Chaos on cluster ${testbed.config.name} for ${seconds} s with seed ${seed}, in ${dir}`);
  const took = await exercise(testbed, config, recorder, { ...options, clocks }).catch((error) =>
    recorder.fail(error.stack),
  );
  await testbed.stop();

  for (const table of [outcomeTable, faultTable, checkHistories]) console.log(`\n${table(recorder).join("\n")}`);
  if (recorder.failures.size === 0) {
    rmSync(dir, { recursive: true });
    console.log(`\nPassed after ${Math.round(took)} s: every history is linearizable, and every partition serves.`);
    return 0;
  }
  const { events, histories } = recorder;
  const saved = { seed, timeOrigin: performance.timeOrigin, events, histories: Object.fromEntries(histories) };
  writeFileSync(join(dir, "history.json"), JSON.stringify(saved));
  for (const [message, times] of recorder.failures)
    console.log(`\nFAILED${times > 1 ? ` ${times} times` : ""}: ${message}`);
  console.log(`\nSeed ${seed} failed. history.json, the logs and the data are in ${dir}`);
  return 1;
}

const options = readOptions();
const dir = mkdtempSync(join(tmpdir(), "dpaxos-chaos-"));
try {
  process.exitCode = await main(options, dir);
} catch (error) {
  if (!(error instanceof DPaxosError)) throw error;
  console.error(`chaos: ${error.message}`);
  if (!readdirSync(dir, { recursive: true }).some((file) => file.endsWith(".log"))) rmSync(dir, { recursive: true });
  process.exitCode = 2;
}
