import { execFileSync } from "node:child_process";
import { chmodSync, chownSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";

const nobody = 65_534;
const isRoot = process.getuid() === 0;

/** Opens and measures `path` in a process that permissions apply to, which they do not to root. */
function usageOf(path) {
  const script = `
    const { openDataDirectory } = await import(${JSON.stringify(import.meta.resolve("#dist/storage/data-directory.js"))});
    const { DiskUsageMonitor } = await import(${JSON.stringify(import.meta.resolve("#dist/daemon/disk-usage.js"))});
    if (${isRoot}) process.setgid(${nobody}), process.setuid(${nobody});
    const directory = await openDataDirectory(process.argv[1]);
    const watch = await DiskUsageMonitor.start(process.argv[1]);
    console.log(JSON.stringify(watch.usage));
    await directory.close();`;
  return JSON.parse(execFileSync(process.execPath, ["--input-type=module", "--eval", script, path]));
}

describe("a data directory of an ordinary user", () => {
  let parent;
  let path;

  beforeEach(() => {
    parent = mkdtempSync(join(tmpdir(), "dpaxos-permissions-"));
    chmodSync(parent, 0o755);
    mkdirSync((path = join(parent, "data")));
    if (isRoot) chownSync(path, nobody, nobody);
  });
  afterEach(() => {
    chmodSync(parent, 0o755);
    rmSync(parent, { recursive: true });
  });

  it("is measured although it holds a lost+found that cannot be read", () => {
    mkdirSync(join(path, "lost+found"), { mode: 0 });
    const usage = usageOf(path);
    expect(usage?.dataBytes).to.be.above(0);
    expect(usage.freeBytes).to.be.within(1, usage.totalBytes);
  });

  it("opens although its parent cannot be listed", () => {
    chmodSync(parent, 0o111);
    expect(usageOf(path).dataBytes).to.be.above(0);
  });
});
