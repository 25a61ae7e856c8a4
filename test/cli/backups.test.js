import { execFileSync } from "node:child_process";
import { lstatSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect } from "chai";
import { openBackupFile } from "#dist/admin/backup-file.js";
import { claimPorts } from "../support/cluster.js";
import { dpaxos, expectRefusal, program, start, useCommandLine } from "./dpaxos.js";

describe("dpaxos backup and restore", () => {
  const cli = useCommandLine();
  const names = ["saved:42", "saved:421"];
  const backup = (file) => ["backup", file, "--prefix", "saved:"];
  const valueOf = async (name) => (await cli.client.partition(name).get("k"))?.text();
  let dir, saved;

  function keysIn(bytes) {
    writeFileSync(join(dir, "received"), bytes);
    const file = openBackupFile(join(dir, "received"));
    file.close();
    return file.reader.totals.keys;
  }

  before(async () => {
    dir = mkdtempSync(join(tmpdir(), "dpaxos-"));
    saved = join(dir, "saved");
    for (const name of names) await cli.client.partition(name).put("k", "old");
    // This is more than a pipe holds.
    await cli.client.partition(names[1]).put("large", Buffer.alloc(1_000_000));
    await cli.text(backup(saved));
  });
  after(() => rmSync(dir, { recursive: true }));

  it("restore one partition by its name, as its dry run has predicted", async () => {
    for (const name of names) await cli.client.partition(name).put("k", "new");
    const words = ["restore", saved, "--partition", names[0], "--overwrite"];
    expect(await cli.text([...words, "--dry-run"])).to.match(/is whole: 2 .*\nWould restore partition "saved:42".\n$/);
    expect(await valueOf(names[0])).to.equal("new");
    expect(await cli.text(words)).to.equal('Restored partition "saved:42".\nRestored 1 partition.\n');
    expect(await Promise.all(names.map(valueOf))).to.deep.equal(["old", "new"]);
    const dry = (...flags) => cli.json(["restore", saved, "--dry-run", "--prefix", names[1], ...flags]);
    expect(await dry()).to.deep.include({ touched: [], skipped: [names[1]], problem: null });
    expect(await dry("--overwrite")).to.deep.include({ touched: [names[1]], skipped: [] });
  });

  it("refuse flags that contradict each other, and a name that the backup lacks", async () => {
    expectRefusal(await cli.run(["restore", saved, "--as", "x"]), 2, "--as needs --partition");
    expectRefusal(await cli.run(["restore", saved, "--partition", "x", "--prefix", "x"]), 2, "contradict");
    expectRefusal(await cli.run(["restore", saved, "--partition", ""]), 2, "is empty");
    expectRefusal(await cli.run(["restore", saved, "--partition", "x", "--dry-run"]), 2, 'has no partition "x"');
    const { status, stdout, stderr } = await cli.spawn(["restore", saved, "--partition", "x", "--json"]);
    expect([status, stdout]).to.deep.equal([2, ""]);
    expect(JSON.parse(stderr)).to.include({ code: "INVALID_ARGUMENT", partition: "x" });
  });

  it("check a file and list what its flags select without a cluster", async () => {
    const ports = await claimPorts();
    const words = ["restore", saved, "--dry-run", "--prefix", names[1], "--timeout", "500ms", "--json"];
    const { status, stdout } = await dpaxos([...words, "--server", `127.0.0.1:${ports.first}`]).finally(ports.release);
    expect(status).to.equal(0);
    expect(JSON.parse(stdout)).to.deep.nested.include({ keys: 3, touched: [names[1]], "problem.code": "UNAVAILABLE" });
  });

  it("go through standard output and input, and restore nothing of a stream that is cut short", async () => {
    const { status, bytes, stderr } = await cli.spawn([...backup("-"), "--json"]);
    expect([status, JSON.parse(stderr).bytes]).to.deep.equal([0, bytes.length]);
    const words = ["restore", "-", "--partition", names[0], "--as", "copy:42"];
    expectRefusal(await cli.spawn(words, { input: bytes.subarray(0, -1) }), 2, "standard input is cut short");
    expect(await valueOf("copy:42")).to.equal(undefined);
    expect((await cli.json(words, { input: bytes })).touched).to.deep.equal(["copy:42"]);
    expect(await valueOf("copy:42")).to.equal("old");
  });

  it("send the backup through a link to standard output, which stays a link", async () => {
    const link = join(dir, "out");
    symlinkSync("/dev/stdout", link);
    const { status, bytes } = await cli.spawn(backup(link));
    expect([status, keysIn(bytes), lstatSync(link).isSymbolicLink()]).to.deep.equal([0, 3, true]);
  });

  it("go through a named pipe, and refuse one that nothing reads", async () => {
    const pipe = join(dir, "pipe");
    execFileSync("mkfifo", [pipe]);
    expectRefusal(await cli.run([...backup(pipe), "--timeout", "100ms"]), 2, "nothing has begun to read");
    const [bytes] = await Promise.all([readFile(pipe), cli.text(backup(pipe))]);
    expect([keysIn(bytes), lstatSync(pipe).isFIFO()]).to.deep.equal([3, true]);
    const writer = start(["cp", saved, pipe]);
    expect(await cli.json(["restore", pipe, "--dry-run"])).to.include({ keys: 3 });
    await writer.ended;
  });

  it("fail if the reader closes the pipe, or if messages would be mixed into the backup", async () => {
    const shell = (script) =>
      start(["bash", "-o", "pipefail", "-c", script, "bash", process.execPath, program, ...backup("-")], {
        env: { ...cli.env(), OUT: join(dir, "mixed") },
      }).ended;
    const [left, mixed] = await Promise.all([shell('"$@" | true'), shell('"$@" > "$OUT" 2>&1')]);
    expectRefusal(left, 2, "cannot send the backup to standard output");
    expect([mixed.status, readFileSync(join(dir, "mixed"), "utf8")]).to.satisfy(
      ([status, said]) => status === 2 && said.includes("would damage"),
    );
  });

  it("take incremental backups, and restore a chain only if it is unbroken", async () => {
    const [full, first, second] = ["full", "first", "second"].map((name) => join(dir, name));
    const put = (name, value) => cli.client.partition(`chain:${name}`).put("k", value);
    await Promise.all([put("a", "old"), put("b", "old"), put("c", "old")]);
    await cli.text(["backup", full, "--prefix", "chain:"]);
    await put("a", "new");
    expect(await cli.json(["backup", first, "--since", full])).to.deep.include({
      partitions: 1,
      unchanged: 2,
      missing: [],
    });
    await cli.client.partition("chain:c").destroy();
    expect(await cli.text(["backup", second, "--since", first])).to.include("Unchanged: 2. Deleted: 1.");
    expectRefusal(await cli.run(["backup", full, "--since", second]), 2, "an earlier backup of the same chain");
    expectRefusal(await cli.run(["backup", "-", "--since", full, "--prefix", "x"]), 2, 'covers the prefix "chain:"');
    const released = fileURLToPath(new URL("../admin/format-1.backup", import.meta.url));
    expectRefusal(await cli.run(["backup", second, "--since", released]), 2, "has backup format 1");

    await Promise.all([put("a", "later"), put("b", "later")]);
    expectRefusal(await cli.run(["restore", full, second, "--overwrite"]), 2, "is not named");
    expect(await valueOf("chain:b")).to.equal("later");
    const { touched } = await cli.json(["restore", second, full, first, "--overwrite"]);
    expect([touched, await valueOf("chain:a"), await valueOf("chain:b")]).to.deep.equal([
      ["chain:a", "chain:b"],
      "new",
      "old",
    ]);
  });

  it("refuse a device", async () => {
    const link = join(dir, "device");
    symlinkSync("/dev/zero", link);
    expectRefusal(await cli.run(backup(link)), 2, "is not a file but a device");
    expectRefusal(await cli.run(["restore", link]), 2, "is not a file but a device");
    expect(readdirSync(dir).filter((file) => file.includes("partial"))).to.deep.equal([]);
  });
});
