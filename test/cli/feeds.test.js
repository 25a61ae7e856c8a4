import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { connect } from "nats";
import { findNatsServer } from "#dist/testbed/processes/nats-binary.js";
import { until } from "../support/cluster.js";
import { expectRefusal, useCommandLine } from "./dpaxos.js";

/** A NATS server with JetStream on a free port of the loopback. */
async function startJetStream() {
  const dir = mkdtempSync(join(tmpdir(), "dpaxos-jetstream-"));
  const words = ["-js", "-sd", join(dir, "store"), "-a", "127.0.0.1", "-p", "-1", "--ports_file_dir", dir];
  const child = spawn(await findNatsServer(), words, { stdio: "ignore" });
  const ended = once(child, "close");
  const readUrl = () => {
    const file = readdirSync(dir).find((name) => name.endsWith(".ports"));
    return file && /nats:\/\/[^"]+/.exec(readFileSync(join(dir, file), "utf8"))?.[0];
  };
  const stop = async () => {
    child.kill();
    await ended;
    rmSync(dir, { recursive: true });
  };
  await until(readUrl, { what: "the NATS server to listen" }).catch((error) =>
    stop().then(() => Promise.reject(error)),
  );
  return { url: readUrl(), stop };
}

describe("dpaxos feed", () => {
  const cli = useCommandLine();
  let server, nats;
  before(async () => (nats = await connect({ servers: (server = await startJetStream()).url })));
  after(async () => {
    await nats?.close();
    await server?.stop();
  });

  it("creates, lists, prints and deletes a feed", async () => {
    await cli.client.partition("printed/old").put("k", Uint8Array.of(255));
    const words = ["feed", "create", "printed", "--prefix", "printed/", "--from", "state"];
    expect(await cli.text(words)).to.equal('Created the feed "printed".\n');
    expect(await cli.json(words)).to.deep.equal({ created: false });
    expect(await cli.text(["feed", "list"])).to.match(/^printed +"printed\/" +state +64 MiB /m);
    await cli.client.partition("printed/new").put("line\nbreak", "v");
    const { stdout, status } = await cli.spawn(["feed", "read", "printed", "--limit", "3"]);
    const events = stdout
      .trimEnd()
      .split("\n")
      .map((line) => ({ ...JSON.parse(line), timeMs: undefined }));
    const event = (type, partition, revision, change) => ({
      ...{ type, partition, revision, timeMs: undefined },
      ...(change && { changes: [{ type: "put", revision, ...change }] }),
    });
    expect(events).to.have.deep.members([
      event("copy", "printed/old", 1, { key: "k", valueBase64: "/w==" }),
      event("created", "printed/new", 0),
      event("changes", "printed/new", 1, { key: "line\nbreak", value: "v" }),
    ]);
    expect([status, await cli.json(["feed", "delete", "printed"])]).to.deep.equal([0, { deleted: true }]);
    expect(await cli.run(["feed", "delete", "printed"])).to.include({ status: 1 });
    expectRefusal(await cli.run(["feed", "read", "printed"]), 2, 'there is no feed "printed"');
  });

  it("publishes to JetStream, which drops what is published again after a failure", async () => {
    await cli.client.createFeed("published", { prefix: "published/" });
    const partition = cli.client.partition("published/a");
    await partition.put("first", "1");
    const large = "x".repeat(150_000);
    await partition.txn({ ops: ["a", "b"].map((key) => ({ op: "put", key, value: large })) });
    const words = ["--json", "feed", "publish", "published", "--to", server.url, "--limit", "3"];
    expectRefusal(await cli.run([...words, "--subject", "a.>"]), 2, "--subject takes words");
    expectRefusal(await cli.run(words), 2, "no JetStream stream takes the subject feeds.published");

    const { streams } = await nats.jetstreamManager();
    const { config } = await streams.add({ name: "EVENTS", subjects: ["feeds.published"], max_msg_size: 1000 });
    expectRefusal(await cli.run(words), 3, "JetStream has not stored a message");
    await streams.update("EVENTS", { ...config, max_msg_size: -1 });
    expect(JSON.parse(await cli.text([...words, "--stream", "EVENTS"]))).to.deep.equal({ published: 2, duplicates: 2 });
    const stored = await Promise.all(
      [1, 2, 3, 4].map(async (seq) => (await streams.getMessage("EVENTS", { seq })).json()),
    );
    expect(
      stored.map(({ type, revision, part, changes }) => [type, revision, part, changes?.[0].key].join()),
    ).to.deep.equal(["created,0,,", "changes,1,,first", "changes,2,1,a", "changes,2,2,b"]);

    await partition.destroy();
    await cli.text([...words.slice(0, -1), "1", "--subject", "other.subject", "--stream", "OTHER"]);
    expect((await streams.getMessage("OTHER", { seq: 1 })).json()).to.include({ type: "deleted", revision: 3 });
    await cli.client.deleteFeed("published");
  });
});
