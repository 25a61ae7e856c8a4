import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { ClusterConfig } from "../model/cluster-config.js";
import { InvalidArgumentError, messageOf } from "../base/errors.js";
import { ClusterDirectory } from "./cluster-directory.js";
import { openControlSocket } from "./control-socket.js";

/** The folder that holds the nodes' data directories while an embedded cluster runs. */
export interface DataRoot {
  dataDir(node: string): string;
  close(): Promise<void>;
}

/** The temporary folders to remove at exit. They share one listener, as Node warns of a leak from the eleventh on. */
const temporaryPaths = new Set<string>();

function removeTemporaryPaths(): void {
  for (const path of temporaryPaths) rmSync(path, { recursive: true, force: true });
}

/** Makes a temporary folder, which is removed by `close` or when the process exits. */
export function openTemporaryDataRoot(): DataRoot {
  let path: string;
  try {
    path = mkdtempSync(join(tmpdir(), "dpaxos-"));
  } catch (error) {
    throw new InvalidArgumentError(`no temporary directory can be made: ${messageOf(error)}; set TMPDIR, or give dir`);
  }
  if (temporaryPaths.size === 0) process.on("exit", removeTemporaryPaths);
  temporaryPaths.add(path);
  return {
    dataDir: (node) => join(path, node),
    close() {
      rmSync(path, { recursive: true, force: true });
      temporaryPaths.delete(path);
      if (temporaryPaths.size === 0) process.off("exit", removeTemporaryPaths);
      return Promise.resolve();
    },
  };
}

/** Opens and locks the folder at `path`. `dpaxos dev` uses the same layout and lock, so the two exclude each other. */
export async function openPersistentDataRoot(path: string, config: ClusterConfig): Promise<DataRoot> {
  const directory = new ClusterDirectory(path);
  const refusal = `the cluster in ${directory.path} runs inside a program, which alone can stop its nodes`;
  const lock = await openControlSocket(directory.path, () => Promise.reject(new InvalidArgumentError(refusal)));
  try {
    directory.claimFor(config);
  } catch (error) {
    await lock.close();
    throw error;
  }
  return { dataDir: (node) => directory.dataDir(node), close: () => lock.close() };
}
