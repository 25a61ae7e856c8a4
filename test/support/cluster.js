/** A real cluster for tests: NATS servers and node processes in a temporary directory, on ports of their own. */
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { loopback, portCount, portProblem } from "#dist/testbed/ports.js";
import { Testbed } from "#dist/testbed/testbed.js";

// The blocks lie below the ports that the system gives to outgoing connections.
const firstBlock = 12_000;
const blockSize = 250;
const blockCount = 80;

/**
 * Starts a cluster and resolves once it serves. `zones` is a cluster file, as an object or a path. All other options
 * (`delay`, `secure`, `natsServers`, `init`, `nodes`, `report`) are those of `Testbed.launch`.
 * `build`, from `compatibility/builds.js`, runs that build's testbed and nodes.
 */
export async function startCluster({
  zones = { name: "test", zones: { local: { nodes: 3 } } },
  build,
  ...options
} = {}) {
  const root = await mkdtemp(join(tmpdir(), "dpaxos-"));
  const ports = await claimPorts();
  const clients = [];
  let testbed;

  async function stop() {
    await Promise.allSettled(clients.splice(0).map((client) => client.close()));
    await testbed?.stop();
    await ports.release();
    await rm(root, { recursive: true, force: true });
  }

  try {
    const zonesFile = typeof zones === "string" ? zones : join(root, "zones.json");
    if (zonesFile !== zones) await writeFile(zonesFile, JSON.stringify(zones, null, 2));
    const launcher = build ? (await build.load("testbed/testbed.js")).Testbed : Testbed;
    testbed = await launcher.launch({ zonesFile, dir: join(root, "cluster"), port: ports.first, ...options });
  } catch (error) {
    await stop();
    throw error;
  }

  return {
    testbed,
    stop,

    /** A client in `zone`, by default the first, with an operator's rights. It is closed when the cluster stops. */
    async connect(zone = testbed.config.zones[0].name, connectOptions = {}) {
      const { connect } = await import("#dist/index.js");
      const client = await connect({ ...testbed.connectOptions(zone), ...connectOptions });
      clients.push(client);
      return client;
    },

    /** The node's `/metrics`, as `parseMetrics` gives them. */
    async metrics(node) {
      const response = await fetch(`${testbed.httpUrl(node)}/metrics`, { signal: AbortSignal.timeout(10_000) });
      if (!response.ok) throw new Error(`/metrics of ${node} answered ${response.status}`);
      return parseMetrics(await response.text());
    },
  };
}

/**
 * Gives `samples`, each `{ name, labels, value }`, and `sum(name, labels)`, which adds up the samples of that name
 * that have those labels, and is 0 if there are none.
 */
export function parseMetrics(text) {
  const samples = [...text.matchAll(/^([\w:]+)(?:\{(.*)\})? (\S+)/gm)].map(([, name, labels = "", value]) => ({
    name,
    labels: Object.fromEntries(
      [...labels.matchAll(/(\w+)=("(?:[^"\\]|\\.)*")/g)].map(([, label, quoted]) => [label, JSON.parse(quoted)]),
    ),
    value: Number(value.replace("Inf", "Infinity")),
  }));
  const sum = (name, labels = {}) =>
    samples
      .filter((sample) => sample.name === name)
      .filter((sample) => Object.entries(labels).every(([label, value]) => sample.labels[label] === value))
      .reduce((total, sample) => total + sample.value, 0);
  return { samples, sum };
}

/** Calls `condition` until it gives something truthy, and returns that. A throw counts as "not yet". */
export async function until(condition, { timeoutMs = 20_000, what = String(condition) } = {}) {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    let cause;
    try {
      const result = await condition();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadline) {
      throw new Error(`waited ${timeoutMs} ms for ${what}${cause ? `; last error: ${cause.message}` : ""}`, { cause });
    }
    await sleep(20);
  }
}

/**
 * Finds 200 free ports from `first`, and keeps them from other test processes until `release`. The claim is a
 * listener just past those ports: only one process can hold it, and it ends with that process.
 */
export async function claimPorts() {
  for (let attempt = 0; attempt < blockCount; attempt++) {
    const first = firstBlock + ((process.pid + attempt) % blockCount) * blockSize;
    const claim = createServer((socket) => socket.destroy()).unref();
    const release = () => new Promise((resolve) => claim.close(() => resolve()));
    try {
      await once(claim.listen(first + portCount, loopback), "listening");
    } catch {
      continue;
    }
    const problems = await Promise.all(Array.from({ length: portCount }, (_, index) => portProblem(first + index)));
    if (problems.every((problem) => problem === undefined)) return { first, release };
    await release();
  }
  throw new Error(`no block of ${portCount} ports is free from ${firstBlock} up; stop the clusters that hold them`);
}
