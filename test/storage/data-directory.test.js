import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { latestClusterVersion } from "#dist/model/cluster-version.js";
import { openDataDirectory } from "#dist/storage/data-directory.js";

async function refusalOf(path) {
  const error = await openDataDirectory(path).then(
    (opened) => opened.close(),
    (reason) => reason,
  );
  expect(error?.code).to.equal("INVALID_ARGUMENT");
  return error.message;
}

describe("a data directory", () => {
  let root;

  beforeEach(() => {
    root = mkdtempSync(join(tmpdir(), "dpaxos-directory-"));
  });
  afterEach(() => rmSync(root, { recursive: true }));

  it("is created for its owner alone, with its format, and is left without a lock", async () => {
    const path = join(root, "new", "with.dot");
    await (await openDataDirectory(path)).close();
    expect(statSync(path).mode & 0o777).to.equal(0o700);
    expect(readFileSync(join(path, "FORMAT"), "utf8")).to.equal("dpaxos 1\n");
    expect(readdirSync(path)).to.have.members(["FORMAT", "data.mdb", "data.mdb-lock", "journal-0", "journal-1"]);
  });

  it("keeps a format that has been raised", async () => {
    const first = await openDataDirectory(root);
    first.disk.raiseFormat(2);
    await first.close();
    expect(readFileSync(join(root, "FORMAT"), "utf8")).to.equal("dpaxos 2\n");
    const second = await openDataDirectory(root);
    await second.close();
    expect(second.disk.format).to.equal(2);
  });

  it("is open to one node at a time", async () => {
    const first = await openDataDirectory(root);
    for (let attempt = 0; attempt < 2; attempt++) expect(await refusalOf(root)).to.include("in use by another node");
    await first.close();
    await (await openDataDirectory(root)).close();
  });

  it("admits at most one of several that start together", async () => {
    const attempts = await Promise.allSettled([1, 2, 3].map(() => openDataDirectory(root)));
    const admitted = attempts.filter(({ status }) => status === "fulfilled");
    for (const { value } of admitted) await value.close();
    expect(admitted.length).to.be.at.most(1);
  });

  it("is free, with its synced rows, once the process that held it is killed", async () => {
    const script = `
      const { openDataDirectory } = await import(${JSON.stringify(import.meta.resolve("#dist/storage/data-directory.js"))});
      const { disk } = await openDataDirectory(process.argv[1]);
      disk.commit(new Map([["a", Buffer.from("kept")]]), () => console.log("synced"));
      process.stdin.resume();`;
    const child = spawn(process.execPath, ["--input-type=module", "--eval", script, root]);
    const exited = once(child, "exit");
    try {
      await Promise.race([once(child.stdout, "data"), exited]);
      expect(await refusalOf(root)).to.include("in use by another node");
    } finally {
      child.kill("SIGKILL");
      await exited;
    }
    const { disk, close } = await openDataDirectory(root);
    expect(disk.get("a").toString()).to.equal("kept");
    await close();
    expect(readdirSync(root).filter((name) => name.startsWith("lock-"))).to.deep.equal([]);
  });

  for (const [content, message] of [
    [
      `dpaxos ${latestClusterVersion + 1}\n`,
      `has format ${latestClusterVersion + 1}, and this dpaxos reads formats up to ${latestClusterVersion}`,
    ],
    ["something else", "is not a dpaxos file"],
  ]) {
    it(`is refused and left alone if its FORMAT says ${JSON.stringify(content)}`, async () => {
      writeFileSync(join(root, "FORMAT"), content);
      expect(await refusalOf(root)).to.include(message);
      expect(readdirSync(root)).to.deep.equal(["FORMAT"]);
    });
  }

  for (const name of ["data.mdb", "journal-0", "journal-1"]) {
    it(`is refused and left alone without its ${name}`, async () => {
      const { disk, close } = await openDataDirectory(root);
      await new Promise((resolve) => disk.commit(new Map([["a", Buffer.of(1)]]), resolve));
      await close();
      rmSync(join(root, name));
      expect(await refusalOf(root)).to.include(`${name} is missing`);
      expect(readdirSync(root)).not.to.include(name);
    });
  }

  it("is refused if it is a file", async () => {
    writeFileSync(join(root, "file"), "");
    expect(await refusalOf(join(root, "file"))).to.include("cannot open data directory");
  });
});
