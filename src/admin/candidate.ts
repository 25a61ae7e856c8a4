/** Finds a node that is to join the cluster. */

import type { ClusterConnection } from "../rpc/rpc-client.js";
import { identityRequest } from "../directory/cluster-info.js";
import { askWithRetries } from "../rpc/call-tasks.js";
import type { JoiningNode } from "../cluster/membership-changes.js";
import { namePattern } from "../model/cluster-config.js";
import { DPaxosError, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import type { NodeId } from "../model/node-id.js";
import { attempt, type Task } from "../base/task.js";

/** Long enough for a node that was started a moment ago. */
const candidateTimeoutMs = 5000;

/**
 * Asks the node of that name, or any node in the zone of that name, for its identity. If the node `known` answers, it
 * asks a few more times, in case a new node runs under the same name.
 */
export function* findCandidate(
  connection: ClusterConnection,
  name: string,
  timeoutMs: number,
  known?: NodeId,
): Task<JoiningNode> {
  if (!namePattern.test(name))
    throw new InvalidArgumentError(`${JSON.stringify(name)} is not a name that a node or a zone can have`);
  for (let tries = 1; ; tries++) {
    const answer = yield* attempt(
      askWithRetries(connection.rpc, name, identityRequest, Math.min(timeoutMs, candidateTimeoutMs)),
    );
    if (answer instanceof DPaxosError && answer.code === "DENIED") throw answer;
    if (answer instanceof DPaxosError || answer.type !== "identity") {
      throw new UnavailableError(
        `${name} does not answer; put it in the cluster file and start it with "dpaxos node" first`,
      );
    }
    if (answer.name !== connection.clusterName)
      throw new InvalidArgumentError(`${name} belongs to cluster ${answer.name}, not to ${connection.clusterName}`);
    const { node: id, zones, genesis, clusterVersionMax, machine } = answer;
    if (id !== known || tries === 5) return { id, zones, isUsed: genesis !== null, clusterVersionMax, machine };
  }
}
