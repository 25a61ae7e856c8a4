/** Steps the wall clocks of real node processes, which the system's own clock cannot do for one process alone. */
import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const preload = new URL("wall-clock-preload.js", import.meta.url).href;

/** Applies to the nodes that this process starts until `close`. `set` puts one's clock that far from the true time. */
export function controlWallClocks(directory) {
  const { NODE_OPTIONS: options = "" } = process.env;
  mkdirSync(directory, { recursive: true });
  Object.assign(process.env, { NODE_OPTIONS: `${options} --import ${preload}`, DPAXOS_TEST_CLOCKS: directory });
  return {
    set(node, offsetMs) {
      writeFileSync(join(directory, `${node}.new`), String(offsetMs));
      renameSync(join(directory, `${node}.new`), join(directory, node));
    },
    close() {
      process.env.NODE_OPTIONS = options;
    },
  };
}
