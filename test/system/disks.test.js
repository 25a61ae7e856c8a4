import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect } from "chai";
import { startCluster, until } from "../support/cluster.js";
import { needsPrograms } from "../support/needs.js";

const nodes = ["local-1", "local-2", "local-3"];
const withPrlimit = needsPrograms("prlimit");
const withStrace = needsPrograms("strace");

// The simulator has the same faults everywhere. These need Linux tools, which `.ci/run` makes sure of.
describe("real disks", () => {
  let cluster;
  let testbed;

  afterEach(() => cluster?.stop());

  withPrlimit.it("fails over from one full disk, gives clear errors when all are full, and recovers", async () => {
    cluster = await startCluster({ delay: false });
    ({ testbed } = cluster);
    const limit = (node, bytes) =>
      execFileSync("prlimit", [`--pid=${testbed.manifest().nodes[node].pid}`, `--fsize=${bytes}:`]);
    const client = await cluster.connect();
    const partition = client.partition("p");
    await partition.put("k", "first");
    const { leader } = await partition.describe();

    limit(leader, 1);
    await partition.put("k", "one full");
    await until(async () => (await partition.describe()).leader !== leader);
    expect((await client.status()).nodes.find(({ name }) => name === leader).state).to.equal("disk-failed");
    expect(await testbed.isReady(leader)).to.equal(false);

    for (const node of nodes) limit(node, 1);
    const failureOf = (key) => partition.put(key, "all full", { timeoutMs: 1500 }).then(expect.fail, (error) => error);
    expect((await failureOf("in doubt")).code).to.be.oneOf(["OUTCOME_UNKNOWN", "UNAVAILABLE"]);
    await until(
      async () => (await Promise.all(nodes.map((node) => testbed.isReady(node)))).filter(Boolean).length <= 1,
    );
    const refused = await failureOf("k");
    expect(refused.code).to.equal("UNAVAILABLE");
    expect(refused.message).to.match(/the disk of local-\d fails|cannot reach local-\d/);

    for (const node of nodes) limit(node, "unlimited");
    expect((await partition.get("k")).text()).to.equal("one full");
    await partition.put("k", "room again");
    await until(async () => (await partition.verify()).ok);
  });

  withStrace.it("syncs every commit before it calls back, on whichever thread it runs", () => {
    const root = mkdtempSync(join(tmpdir(), "dpaxos-"));
    const program = [process.execPath, fileURLToPath(new URL("commit-loop.js", import.meta.url)), join(root, "node")];
    execFileSync("strace", [
      "-f",
      "--seccomp-bpf",
      "-o",
      join(root, "trace"),
      "-e",
      "trace=fdatasync,write",
      ...program,
    ]);
    const calls = readFileSync(join(root, "trace"), "utf8").match(/fdatasync.*= 0|write\(1, "\."/g);
    rmSync(root, { recursive: true });
    expect(calls.map((call) => (call.startsWith("write") ? "." : "s")).join("")).to.match(/^(s+\.){200}s*$/);
  });

  withStrace.it("answers no write before a quorum's syncs have returned", async () => {
    const delayMs = 150;
    const inject = `inject=fdatasync:delay_enter=${delayMs * 1000}`;
    const prefix = ["strace", "-f", "--seccomp-bpf", "-o", "/dev/null", "-e", "trace=fdatasync", "-e", inject];
    // One node syncs at full speed, and is no quorum by itself, whether it leads or not.
    cluster = await startCluster({ delay: false, nodes: { "local-2": { prefix }, "local-3": { prefix } } });
    const partition = (await cluster.connect()).partition("p");
    await partition.put("k", "v", { timeoutMs: 30_000 });
    for (const leader of ["local-1", "local-2"]) {
      await partition.handoff(leader);
      for (let write = 0; write < 3; write++) {
        const startedAtMs = performance.now();
        await partition.put("k", "v");
        expect(performance.now() - startedAtMs).to.be.at.least(delayMs);
      }
    }
  });
});
