import { spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { Worker } from "node:worker_threads";
import { unpackDebianPackage } from "#dist/testbed/processes/nats-sources.js";
import { claimPorts, until } from "../../test/support/cluster.js";
import { EtcdClient } from "./client.js";

/** `ETCD_BIN`, or else Debian's package, unpacked beside the project's other dependencies. */
async function findEtcd(scratch) {
  const cached = fileURLToPath(new URL("../../node_modules/.cache/etcd", import.meta.url));
  if (process.env.ETCD_BIN || existsSync(cached)) return process.env.ETCD_BIN || cached;
  const binary = await unpackDebianPackage("etcd-server", "etcd", { scratch, env: process.env });
  mkdirSync(dirname(cached), { recursive: true });
  copyFileSync(binary, cached);
  return cached;
}

/** etcd with its default settings, on loopback. With `rttMs`, a matrix, its members are that far apart. */
export async function startEtcd({ size = 3, rttMs } = {}) {
  const root = mkdtempSync(join(tmpdir(), "dpaxos-etcd-"));
  const binary = await findEtcd(root);
  const ports = await claimPorts();
  const url = (port) => `http://127.0.0.1:${port}`;
  const members = Array.from({ length: size }, (_, index) => {
    const clientPort = ports.first + 3 * index;
    return { name: `m${index}`, clientPort, peerPort: clientPort + 1, proxyPort: clientPort + (rttMs ? 2 : 1) };
  });
  const delays = rttMs && new Worker(new URL("delays.js", import.meta.url), { workerData: { members, rttMs } });
  if (delays) await once(delays, "message");

  const processes = [];
  const clients = [];
  const start = (index) => {
    const { name, clientPort, peerPort, proxyPort } = members[index];
    const flags = {
      name,
      "data-dir": join(root, name),
      "listen-client-urls": url(clientPort),
      "advertise-client-urls": url(clientPort),
      "listen-peer-urls": url(peerPort),
      "initial-advertise-peer-urls": url(proxyPort),
      "initial-cluster": members.map((member) => `${member.name}=${url(member.proxyPort)}`).join(","),
    };
    processes[index] = spawn(
      binary,
      Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`),
      { stdio: "ignore" },
    );
  };
  const kill = async (index) => {
    if (processes[index].kill("SIGKILL")) await once(processes[index], "exit");
  };
  /** A client of one member, once that member serves. */
  const connect = (index) =>
    until(async () => {
      const client = await EtcdClient.connect(url(members[index].clientPort));
      clients.push(client);
      await client.put("ready", "", 2000);
      return client;
    });
  const stop = async () => {
    for (const client of clients.splice(0)) client.close();
    await Promise.all(members.map((_, index) => kill(index)));
    await delays?.terminate();
    await ports.release();
    rmSync(root, { recursive: true, force: true });
  };
  /** What is not measured goes through etcd's JSON gateway. */
  const maintain = async (index, action, body = {}) => {
    const address = `${url(members[index].clientPort)}/v3/maintenance/${action}`;
    return (await fetch(address, { method: "POST", body: JSON.stringify(body) })).json();
  };
  const leader = async () => {
    await Promise.all(members.map((_, index) => connect(index)));
    const all = await Promise.all(members.map((_, index) => maintain(index, "status")));
    return all.findIndex((status) => status.leader === status.header.member_id);
  };
  const makeLeader = (index) =>
    until(async () => {
      const current = await leader();
      if (current === index) return true;
      await maintain(current, "transfer-leadership", { targetID: (await maintain(index, "status")).header.member_id });
    });
  members.forEach((_, index) => start(index));
  return { start, kill, connect, leader, makeLeader, stop, pids: () => processes.map(({ pid }) => pid) };
}
