import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { claimPorts, until } from "../support/cluster.js";
import { connectResp } from "./resp-client.js";

/** Starts `redis-server` on a free loopback port, with no persistence. `client` is connected to it. */
export async function startRealRedis() {
  const [ports, dir] = await Promise.all([claimPorts(), mkdtemp(join(tmpdir(), "dpaxos-redis-"))]);
  // A high `hz` ends short waits on time. In the locale C, `SORT ALPHA` compares bytes.
  const flags = ["--bind", "127.0.0.1", "--port", String(ports.first), "--dir", dir, "--save", "", "--hz", "500"];
  const server = spawn("redis-server", flags, { stdio: "ignore", env: { ...process.env, LC_ALL: "C" } });
  const exited = once(server, "exit").catch(() => undefined);
  let client;

  async function stop() {
    client?.close();
    server.kill("SIGKILL");
    await exited;
    await Promise.all([ports.release(), rm(dir, { recursive: true, force: true })]);
  }

  try {
    client = await until(() => connectResp(ports.first), { what: "redis-server to listen" });
  } catch (error) {
    await stop();
    throw error;
  }
  return { port: ports.first, client, stop };
}
