/**
 * Uses a data directory for a while, and copies its files at the moments that a crash could leave them. It uses
 * only what the first release has too: `first-release.json.gz` is the JSON of `recordMoments` on that release's modules.
 */
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export const fileNames = ["FORMAT", "data.mdb", "journal-0", "journal-1"];

/** Each moment has the `files`, in base64, and the number of `commits` that were synced by then. */
export async function recordMoments({ openDataDirectory, LmdbDisk }, format = 1) {
  const path = mkdtempSync(join(tmpdir(), "dpaxos-moments-"));
  const moments = {};
  let opened;
  let commits = 0;
  const copy = (name) => {
    const files = fileNames.map((file) => [file, readFileSync(join(path, file)).toString("base64")]);
    moments[name] = { commits, files: Object.fromEntries(files) };
  };
  const write = async (count) => {
    for (let left = count; left > 0; left--) {
      const writes = new Map([[`k${commits}`, Buffer.alloc(6000, commits)]]);
      await new Promise((resolve, reject) =>
        opened.disk.commit(writes, (error) => (error ? reject(error) : resolve())),
      );
      commits++;
    }
  };
  /** Closing a disk begins a merge. This holds back its transactions, while commits go on. */
  const duringMerge = async (action) => {
    const { commit } = LmdbDisk.prototype;
    let closed;
    const resume = await new Promise((resolve) => {
      LmdbDisk.prototype.commit = function (writes, done) {
        resolve((goOn) => commit.call(this, writes, (error) => goOn(() => done(error))));
      };
      closed = opened.close();
    }).finally(() => (LmdbDisk.prototype.commit = commit));
    await action();
    const finish = await new Promise(resume);
    return { finish: () => (finish(), closed) };
  };
  try {
    opened = await openDataDirectory(path);
    if (format > 1) opened.disk.raiseFormat(format);
    await write(50);
    copy("first run");
    await opened.close();
    copy("first stop");
    opened = await openDataDirectory(path);
    await write(6);
    const merge = await duringMerge(async () => {
      await write(4);
      copy("during a merge");
    });
    copy("after a merge");
    await merge.finish();
    copy("second stop");
    opened = await openDataDirectory(path);
    await write(3);
    copy("third run");
    await opened.close();
    return moments;
  } finally {
    rmSync(path, { recursive: true });
  }
}
