import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  symlinkSync,
  unlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { openBackupFile, writeBackupFile } from "#dist/admin/backup-file.js";
import { BackupReader } from "#dist/admin/backup-reader.js";
import { BackupWriter } from "#dist/admin/backup-writer.js";
import { completePolicy } from "#dist/model/policy.js";
import { InvalidArgumentError, UnavailableError } from "#dist/base/errors.js";
import { launch, wait } from "#dist/base/task.js";
import { MemoryMedium } from "../simulator/backups.js";

const head = { id: "id", cluster: "cluster", createdAtMs: 1_800_000_000_000, prefix: "" };
const policy = completePolicy({}, new Map([["home", 3]]), "home");
const partition = (name) => ({ name, id: 4, policy, zone: "home", revision: 7, source: "home-1" });
const pieces = [
  { entries: [["a", Buffer.from("1"), 0]], last: false },
  { entries: [["b", Buffer.from([0, 255]), 1_900_000_000_000]], last: true },
];

function fill(writer) {
  writer.begin(partition("unfinished"));
  writer.add(pieces[0]);
  for (const name of ["p", "q"]) {
    writer.begin(partition(name));
    for (const piece of pieces) writer.add(piece);
  }
}

const read = (bytes) => new BackupReader(Object.assign(new MemoryMedium(), { bytes }), "the file");

describe("a backup file", () => {
  const whole = readFileSync(new URL("format-1.backup", import.meta.url));

  it("has the bytes of format 1, without a partition that was left unfinished", () => {
    const medium = new MemoryMedium();
    const writer = new BackupWriter(medium, head, 1);
    fill(writer);
    expect(writer.end()).to.deep.equal({ partitions: 2, keys: 4, bytes: whole.length });
    expect(medium.bytes).to.deep.equal(whole);
    const saved = [...read(whole).partitions()].map(({ pieces: all, ...rest }) => [rest, [...all()]]);
    expect(saved).to.deep.equal(["p", "q"].map((name) => [partition(name), pieces]));
  });

  it("is refused wherever it is cut short, whichever bit changes, and with anything after its end", () => {
    for (let at = 0; at < whole.length; at++) {
      expect(() => read(whole.subarray(0, at))).to.throw(
        InvalidArgumentError,
        /is empty|is not a dpaxos backup|is cut short/,
      );
      const damaged = Buffer.from(whole);
      damaged[at] ^= 1 << (at % 8);
      expect(() => read(damaged), `byte ${at}`).to.throw(InvalidArgumentError);
    }
    expect(() => read(Buffer.concat([whole, whole]))).to.throw("goes on after its end");
  });

  it("is refused if it is of a newer format", () => {
    expect(() => read(Buffer.from("dpaxos backup 3\nanything"))).to.throw(
      "has backup format 3, and this dpaxos reads formats 1 and 2; upgrade dpaxos",
    );
  });

  it("is refused in a few words if a record with a valid checksum is far over the limits", () => {
    const records = [
      [(writer) => writer.add({ entries: Array(40).fill(Array(60_000).fill({})), last: true }), "is damaged"],
      [(writer) => writer.begin({ ...partition("p"), zone: "z".repeat(60_000) }), "no zone"],
      [
        (writer) =>
          writer.begin({
            ...partition("p"),
            policy: { ...policy, mirrors: Array.from({ length: 60_000 }, (_, index) => `z${index}`) },
          }),
        "at most 256",
      ],
    ];
    for (const [write, cause] of records) {
      const medium = new MemoryMedium();
      const writer = new BackupWriter(medium, head, 1);
      writer.begin(partition("p"));
      write(writer);
      writer.add(pieces[1]);
      writer.end();
      expect(() => read(medium.bytes))
        .to.throw(InvalidArgumentError, cause)
        .with.property("message")
        .with.lengthOf.below(200);
    }
  });

  describe("on disk", () => {
    let dir;
    let path;
    const write = (failure) =>
      new Promise((resolve, reject) => {
        const task = writeBackupFile(path, head, (writer) => wait((done) => (fill(writer), done(failure))));
        launch(task, resolve, reject);
      }).catch((error) => error);

    beforeEach(() => (path = join((dir = mkdtempSync(join(tmpdir(), "dpaxos-"))), "backup")));
    afterEach(() => rmSync(dir, { recursive: true }));

    it("replaces an earlier backup only once it is whole", async () => {
      const failure = new UnavailableError("no");
      expect([await write(failure), readdirSync(dir)]).to.deep.equal([failure, []]);
      await write();
      await write(failure);
      expect([readdirSync(dir), readFileSync(path)]).to.deep.equal([["backup"], whole]);
      expect(await write()).to.include({ partitions: 2 });
    });

    it("goes where a chain of symbolic links leads, whether or not a file is there, and the links stay", async () => {
      mkdirSync(join(dir, "real/deep"), { recursive: true });
      symlinkSync("real/deep", join(dir, "folder"));
      symlinkSync("folder/../second", path);
      symlinkSync("file", join(dir, "real/second"));
      for (let round = 0; round < 2; round++) {
        await write();
        expect([readlinkSync(path), readFileSync(join(dir, "real/file"))]).to.deep.equal(["folder/../second", whole]);
      }
    });

    it("is not written through a link to a directory, to another file, to itself or to nowhere", async () => {
      writeFileSync(join(dir, "notes"), "notes");
      const causes = { ".": "a directory", notes: "not a backup", backup: "ELOOP", "none/file": "ENOENT" };
      for (const [target, cause] of Object.entries(causes)) {
        symlinkSync(target, path);
        expect((await write()).message).to.include(cause);
        expect([readlinkSync(path), readdirSync(dir)]).to.deep.equal([target, ["backup", "notes"]]);
        unlinkSync(path);
      }
    });

    it("replaces no other file, and names what cannot be read", async () => {
      writeFileSync(path, "notes");
      expect((await write()).message).to.include("exists and is not a backup");
      expect(readFileSync(path, "utf8")).to.equal("notes");
      expect(() => openBackupFile(dir)).to.throw(InvalidArgumentError, "is not a file");
      expect(() => openBackupFile(`${path}.none`)).to.throw(InvalidArgumentError, "cannot read");
    });
  });
});
