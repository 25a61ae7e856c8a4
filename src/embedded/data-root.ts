import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { ClusterConfig } from "../model/cluster-config.js";
import { InvalidArgumentError, messageOf } from "../base/errors.js";
import { ClusterDirectory } from "./cluster-directory.js";
import { openControlSocket } from "./control-socket.js";

/** Where a cluster's data lies while it runs. */
export interface DataRoot {
  dataDir(node: string): string;
  leave(): Promise<void>;
}

/** One listener serves them all, as Node warns of a leak from the eleventh on. */
const temporaries = new Set<string>();

function removeTemporaries(): void {
  for (const path of temporaries) rmSync(path, { recursive: true, force: true });
}

/** It is removed at the latest when the process exits. */
export function temporaryHome(): DataRoot {
  let path: string;
  try {
    path = mkdtempSync(join(tmpdir(), "dpaxos-"));
  } catch (error) {
    throw new InvalidArgumentError(`no temporary directory can be made: ${messageOf(error)}; set TMPDIR, or give dir`);
  }
  if (temporaries.size === 0) process.on("exit", removeTemporaries);
  temporaries.add(path);
  return {
    dataDir: (node) => join(path, node),
    leave() {
      rmSync(path, { recursive: true, force: true });
      temporaries.delete(path);
      if (temporaries.size === 0) process.off("exit", removeTemporaries);
      return Promise.resolve();
    },
  };
}

/** It has the layout and the lock of `dev`'s directory, so either can take up what the other has left. */
export async function lastingHome(path: string, config: ClusterConfig): Promise<DataRoot> {
  const directory = new ClusterDirectory(path);
  const refusal = `the cluster in ${directory.path} runs inside a program, which alone can stop its nodes`;
  const lock = await openControlSocket(directory.path, () => Promise.reject(new InvalidArgumentError(refusal)));
  try {
    directory.adopt(config);
  } catch (error) {
    await lock.close();
    throw error;
  }
  return { dataDir: (node) => directory.dataDir(node), leave: () => lock.close() };
}
