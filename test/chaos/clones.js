import { rm } from "node:fs/promises";
import { copyDataDirectory, startClone } from "../support/clone.js";
import { until } from "../support/cluster.js";

/**
 * Copies a running node's directory, and starts a second process on the copy, which must be refused. Rule 12 sees that
 * only if the peers can be reached, so this is done between faults. Gives a function that stops the process, which
 * may run on through the next faults.
 */
export async function startRefusedClone({ testbed, recorder, random }) {
  const { nodes } = random.pick(testbed.config.zones);
  const ready = (await Promise.all(nodes.map(async (node) => ((await testbed.isReady(node)) ? [node] : [])))).flat();
  // A zone of fewer may be one that is being added or removed.
  if (ready.length < 3) return undefined;
  const node = random.pick(ready.slice(0, 3));
  const { dataDir } = testbed.manifest().nodes[node];
  const copy = `${dataDir}-clone`;
  recorder.fault("clone a node", node);
  testbed.pause(node);
  await copyDataDirectory(dataDir, copy).finally(() => testbed.resume(node));
  const clone = startClone(testbed, node, copy);
  const isRefused = () => clone.log().some(({ msg }) => msg.startsWith("this process is refused"));
  await until(isRefused, { what: `the clone of ${node} to be refused`, timeoutMs: 60_000 }).catch(({ message }) =>
    recorder.fail(message),
  );
  return async () => {
    await clone.stop();
    await rm(copy, { recursive: true });
  };
}
