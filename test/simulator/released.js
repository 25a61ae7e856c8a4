/** The first release's own node, for the machines that run the older release. Without it, the new node stands in for it. */
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { fromFirstVersion } from "./draw.js";
import { probeAlike } from "./probes.js";

const files = [
  ...["server/node", "server/local", "server/member", "server/post", "transport/frames", "kv/machine"],
  ...["protocol/tuning", "protocol/leader", "protocol/log"],
  ...["context", "host", "storage", "writes"].map((name) => `server/partition/${name}`),
];

/** What those files export, once they are loaded. */
export let released;

/** `root` is a checkout of that release, built. */
export async function loadReleased(root) {
  const modules = await Promise.all(files.map((file) => import(pathToFileURL(resolve(root, `dist/${file}.js`)))));
  released = Object.assign({}, ...modules);
  probeAlike(released);
}

/** Makes a seed an upgrade, and leaves out the faults that the first release is known not to survive. */
export function withinRelease(setting) {
  return { ...setting, ...fromFirstVersion, takeovers: false, stepsClocks: false, clones: false };
}
