import { existsSync, mkdirSync, readFileSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { InvalidArgumentError, messageOf } from "../base/errors.js";
import { resolveFileTarget } from "../base/file-target.js";
import type { ClusterConfig } from "../model/cluster-config.js";

/**
 * The folder that holds the data of all nodes of a local cluster. `dpaxos dev` and `startCluster({ dir })` both use
 * this layout, so either can open what the other has written.
 */
export class ClusterDirectory {
  readonly path: string;

  constructor(path: string, otherFolders: string[] = []) {
    this.path = resolve(path);
    try {
      for (const folder of ["data", ...otherFolders]) mkdirSync(join(this.path, folder), { recursive: true });
    } catch (error) {
      throw new InvalidArgumentError(
        `${this.path} cannot hold a cluster: ${messageOf(error)}; choose another directory`,
      );
    }
  }

  dataDir(node: string): string {
    return join(this.path, "data", node);
  }

  /**
   * Records that the folder belongs to this cluster. Throws if it holds the data of a cluster with another name or
   * other members, since each node would otherwise fail with a less clear error.
   */
  claimFor(config: ClusterConfig): void {
    const file = join(this.path, "members.txt");
    const members = config.zones.flatMap((zone) => zone.nodes.map((node) => `${zone.name} ${node}`)).sort();
    const wanted = [config.name, ...members].join("\n");
    const found = existsSync(file) && this.#hasData() ? readFileSync(file, "utf8").trim() : wanted;
    if (found !== wanted) {
      const [name = "", ...nodes] = found.split("\n");
      throw new InvalidArgumentError(
        `${this.path} holds the data of another cluster ("${name}", ${nodes.length} nodes) than the file describes ` +
          `("${config.name}", ${members.length} nodes); choose another directory, or delete this one to start afresh`,
      );
    }
    replaceFile(file, wanted + "\n");
  }

  #hasData(): boolean {
    return readdirSync(join(this.path, "data")).length > 0;
  }
}

/** Replaces a file by a rename, so that a reader sees either the old content or the new. */
export function replaceFile(path: string, content: string): void {
  const target = resolveFileTarget(path);
  rmSync(`${target}.new`, { force: true });
  writeFileSync(`${target}.new`, content, { flag: "wx" });
  renameSync(`${target}.new`, target);
}
