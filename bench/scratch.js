import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { claimPorts } from "../test/support/cluster.js";

/** A temporary directory and a block of free ports, which are given up when `bench` stops what it has started. */
export async function claimScratch(bench, name) {
  const ports = await claimPorts();
  const dir = mkdtempSync(join(tmpdir(), `dpaxos-${name}-`));
  const stop = async () => {
    await ports.release();
    rmSync(dir, { recursive: true, force: true });
  };
  return bench.own({ dir, firstPort: ports.first, stop });
}
