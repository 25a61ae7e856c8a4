/** Chooses the build that a machine runs, and puts the probes on each build before its first node starts. */
import { installDiskProbes } from "../hooks.js";
import { CurrentNode } from "./current.js";
import { ReleasedNode } from "./released.js";

const probed = new Set();

export function installProbes() {
  if (probed.size === 0) installDiskProbes();
  for (const Adapter of ReleasedNode.isLoaded ? [CurrentNode, ReleasedNode] : [CurrentNode]) {
    if (!probed.has(Adapter)) Adapter.installProbes();
    probed.add(Adapter);
  }
}

/** Unless the first release has been loaded, this checkout's node stands in for it. */
export function createNode(isOld, options) {
  return isOld && ReleasedNode.isLoaded ? new ReleasedNode(options) : new CurrentNode(options);
}
