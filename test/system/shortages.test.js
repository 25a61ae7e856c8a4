import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { closeSync, constants, mkdtempSync, openSync, readFileSync, readSync, rmSync, writeSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { startCluster, until } from "../support/cluster.js";

describe("a node whose host runs short", () => {
  let root;
  let pipe;
  let cluster;
  let testbed;
  let partition;

  // local-1 has 160 descriptors, and all its output goes to a pipe that the tests read or do not.
  before(async () => {
    root = mkdtempSync(join(tmpdir(), "dpaxos-shortages-"));
    execFileSync("mkfifo", [join(root, "pipe")]);
    pipe = openSync(join(root, "pipe"), constants.O_RDWR | constants.O_NONBLOCK);
    const script = 'ulimit -n 160; trap : TERM; "$@" >"$0/pipe" 2>&1; echo $? >"$0/status"';
    cluster = await startCluster({ delay: false, nodes: { "local-1": { prefix: ["sh", "-c", script, root] } } });
    ({ testbed } = cluster);
    partition = (await cluster.connect()).partition("p");
    await partition.put("k", "first", { timeoutMs: 30_000 });
  });

  after(async () => {
    await cluster?.stop();
    closeSync(pipe);
    rmSync(root, { recursive: true });
  });

  function untilRefused(action) {
    try {
      for (;;) action();
    } catch (error) {
      expect(error.code).to.equal("EAGAIN");
    }
  }

  const fillPipe = () => untilRefused(() => writeSync(pipe, "\n"));

  it("reaches NATS again while callers hold all the HTTP connections that it takes", async function () {
    if (process.platform !== "linux") this.skip();
    const { hostname, port } = new URL(testbed.httpUrl("local-1"));
    let isOver = false;
    const sockets = new Set();
    const hold = async () => {
      const socket = connect(Number(port), hostname).on("error", () => undefined);
      sockets.add(socket);
      socket.resume().write("PUT /v1/p/p/k/k HTTP/1.1\r\n");
      await once(socket, "close").catch(() => undefined);
      sockets.delete(socket);
      if (!isOver) setTimeout(hold, 50);
    };
    try {
      await testbed.kill("nats:local");
      for (let count = 0; count < 200; count++) void hold();
      await testbed.start("nats:local");
      await until(async () => (await partition.handoff("local-1")).leader === "local-1");
    } finally {
      isOver = true;
      for (const socket of sockets) socket.destroy();
    }
  });

  it("serves while nobody reads its log, and writes the lines once somebody does", async () => {
    fillPipe();
    await testbed.kill("local-2");
    await until(async () => (await cluster.metrics("local-1")).sum("dpaxos_peers_down") === 1);
    await partition.put("k", "second", { timeoutMs: 30_000 });
    let text = "";
    const buffer = Buffer.alloc(65_536);
    await until(() => {
      untilRefused(() => (text += buffer.toString("utf8", 0, readSync(pipe, buffer))));
      return /"peer":"local-2".*a peer is down/.test(text.slice(text.lastIndexOf("\n\n")));
    });
  });

  it("ends at SIGTERM while nobody reads its log", async () => {
    fillPipe();
    process.kill(-testbed.manifest().nodes["local-1"].pid, "SIGTERM");
    expect(await until(() => readFileSync(join(root, "status"), "utf8"))).to.equal("0\n");
  });
});
