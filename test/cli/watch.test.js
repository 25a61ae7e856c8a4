import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { until } from "../support/cluster.js";
import { expectRefusal, program, start, useCommandLine } from "./dpaxos.js";

describe("the commands for watches, lifetimes and locks", () => {
  const cli = useCommandLine();

  it("watch prints a key's or a prefix's changes from a revision, as text that cannot control a terminal or as JSON", async () => {
    const partition = cli.client.partition("watched");
    await partition.put("a/\u001b[2J", "one");
    await partition.put("b", Uint8Array.of(255));
    await partition.delete("a/\u001b[2J");
    const words = ["watch", "watched", "--after-revision", "0"];
    expect(await cli.run([...words, "--prefix", "a/", "--limit", "2"])).to.deep.equal({
      status: 0,
      stdout: "1  put  a/\\u001b[2J  one\n3  delete  a/\\u001b[2J\n",
      stderr: 'Watching "watched" after revision 0.\n',
    });
    expect(await cli.json([...words, "b", "--limit", "1"])).to.deep.equal({
      type: "put",
      key: "b",
      valueBase64: "/w==",
      revision: 2,
    });
  });

  it("watch begins now, sees a key of put --ttl come and go, and runs until Ctrl-C", async () => {
    await cli.client.partition("live").put("before", "v");
    const { child, ended } = start([process.execPath, program, "watch", "live"], { env: cli.env() });
    let printed = "";
    child.stdout.on("data", (chunk) => (printed += chunk));
    await once(child.stderr, "data");
    await cli.text(["put", "live", "k", "v", "--ttl", "1ms"]);
    await until(() => printed.includes("delete"));
    child.kill("SIGINT");
    expect(await ended).to.include({ status: 130, stdout: "2  put  k  v\n3  delete  k\n" });
  });

  it("watch reports history that is no longer kept", async () => {
    const partition = cli.client.partition("forgotten");
    await partition.put("k", "v");
    await partition.destroy();
    const result = await cli.run(["watch", "forgotten", "--after-revision", "0", "--json"]);
    expectRefusal(result, 1, "list the keys again");
  });

  it("refuse a range, a revision or a time that is not valid", async () => {
    const refusals = [
      [["watch", "p", "k", "--prefix", "a"], "not both"],
      [["watch", "p", "--after-revision", "x"], "--after-revision"],
      [["watch", "p", "--limit", "0"], "--limit"],
      [["put", "p", "k", "v", "--ttl", "5"], "needs a unit"],
      [["put", "p", "k", "v", "--ttl", "9999d"], "--ttl must be a time"],
    ];
    for (const [words, cause] of refusals) expectRefusal(await cli.run(words), 2, cause);
  });

  it("txn takes lifetimes, touch and a lock's check", async () => {
    const partition = cli.client.partition("guarded");
    const { check } = await partition.lock("l", { ttlMs: 600_000 });
    const txn = (request) => {
      const file = join(cli.cluster.testbed.dir, `${randomUUID()}.json`);
      writeFileSync(file, JSON.stringify(request));
      return cli.run(["txn", "guarded", file]);
    };
    const ops = [
      { op: "put", key: "a", value: "v", ttlMs: 1 },
      { op: "put", key: "b", value: "v", ttlMs: 1 },
      { op: "touch", key: "b", ttlMs: 600_000 },
      { op: "touch", key: "c", ttlMs: 1 },
    ];
    const [held, stale, mixed] = await Promise.all([
      txn({ checks: [check], ops }),
      txn({ checks: [{ ...check, token: check.token + 1 }], ops }),
      txn({ checks: [{ ...check, key: "a" }], ops }),
    ]);
    expect(held.stdout).to.match(/touch +b +\(renewed\)\ntouch +c +\(not found\)\nCommitted/);
    expectRefusal(stale, 1, "a check failed");
    expectRefusal(mixed, 2, '"valueBase64"; or "lock" and "token"');
    await until(async () => (await partition.get("a")) === undefined);
    expect((await partition.get("b")).text()).to.equal("v");
  });
});
