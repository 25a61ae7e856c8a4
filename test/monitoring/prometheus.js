/** A real Prometheus, on loopback, with the configuration and the alerts that the project ships. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { stringify } from "yaml";
import { unpackDebianPackage } from "#dist/testbed/processes/nats-sources.js";
import { until } from "../support/cluster.js";
import { readYaml, shipped } from "./definitions.js";

/** The directory of `prometheus` and `promtool`: `PROMETHEUS_DIR`, or else Debian's, unpacked among the dependencies. */
export async function findPrograms() {
  if (process.env.PROMETHEUS_DIR) return process.env.PROMETHEUS_DIR;
  const cache = fileURLToPath(new URL("../../node_modules/.cache/prometheus", import.meta.url));
  mkdirSync(cache, { recursive: true });
  for (const program of ["prometheus", "promtool"]) {
    if (existsSync(join(cache, program))) continue;
    const scratch = mkdtempSync(join(cache, "download-"));
    try {
      // Later releases of Debian give promtool a package of its own.
      const binary = await unpackDebianPackage(program, program, { scratch, env: process.env });
      for (const each of ["prometheus", "promtool"]) {
        if (existsSync(join(dirname(binary), each))) renameSync(join(dirname(binary), each), join(cache, each));
      }
    } finally {
      rmSync(scratch, { recursive: true, force: true });
    }
  }
  return cache;
}

/** Scrapes the nodes of `manifest`, a cluster.json, and nothing else. It does so every second, to keep the wait short. */
export async function startPrometheus({ programs, port, cluster, manifest }) {
  const dir = mkdtempSync(join(tmpdir(), "dpaxos-prometheus-"));
  const global = { scrape_interval: "1s", evaluation_interval: "1s" };
  writeFileSync(join(dir, "prometheus.yml"), stringify({ ...readYaml(shipped("prometheus.yml")), global }));
  copyFileSync(shipped("alerts.yml"), join(dir, "alerts.yml"));
  const targets = Object.entries(manifest.nodes).map(([instance, { zone, http }]) => ({
    targets: [new URL(http).host],
    labels: { cluster, zone, instance },
  }));
  writeFileSync(join(dir, "targets.json"), JSON.stringify(targets));

  const address = `127.0.0.1:${port}`;
  const flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", `--web.listen-address=${address}`];
  const child = spawn(join(programs, "prometheus"), flags, { cwd: dir, stdio: ["ignore", "ignore", "pipe"] });
  let log = "";
  child.stderr.on("data", (chunk) => (log += chunk));

  async function api(path, parameters = {}) {
    const url = `http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`;
    const { status, data, error } = await (await fetch(url, { signal: AbortSignal.timeout(10_000) })).json();
    if (status !== "success") throw new Error(`Prometheus refuses ${JSON.stringify(parameters)}: ${error}`);
    return data;
  }
  async function stop() {
    if (child.kill("SIGKILL")) await once(child, "exit");
    rmSync(dir, { recursive: true, force: true });
  }
  try {
    await once(child, "spawn");
    await until(() => api("rules"), { what: "Prometheus to start" });
  } catch (error) {
    await stop();
    throw new Error(`${error.message}\n${log}`, { cause: error });
  }
  return { api, stop, query: async (query) => (await api("query", { query })).result };
}
