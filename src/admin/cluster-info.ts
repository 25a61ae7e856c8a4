/** What an operator's command needs to know of the cluster before it changes anything. */

import type { ClusterConnection } from "../rpc/rpc-client.js";
import { readKeys } from "../directory/records.js";
import { askWithRetries } from "../rpc/call-tasks.js";
import type { JoiningNode } from "../cluster/membership-changes.js";
import { namePattern } from "../model/cluster-config.js";
import { directoryName } from "../cluster/genesis.js";
import type { PolicyRule } from "../model/policy.js";
import { firstMembership, readMembership, membershipKey, type Membership } from "../cluster/membership.js";
import { DPaxosError, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import type { NodeId } from "../model/node-id.js";
import { attempt, type Task } from "../base/task.js";

export interface ClusterInfo {
  id: string;
  membership: Membership;
  /** The policies in the cluster file of one member. */
  rules: PolicyRule[];
}

/** Long enough for a node that was started a moment ago. */
const candidateTimeoutMs = 5000;
const identityRequest = { type: "init", genesis: null } as const;

/** Reads the latest membership from the directory, and the cluster's id and the file's rules from any member. */
export function* readClusterInfo(connection: ClusterConnection, timeoutMs: number): Task<ClusterInfo> {
  const { rpc } = connection;
  const [stored] = yield* readKeys(rpc, [membershipKey], timeoutMs);
  const contacts = rpc.transport.contacts(directoryName);
  for (const node of [...contacts, ...contacts]) {
    const answer = yield* attempt(askWithRetries(rpc, node, identityRequest, 0));
    if (answer instanceof DPaxosError || answer.type !== "identity" || !answer.genesis) continue;
    return {
      id: answer.genesis.id,
      membership: stored ? readMembership(stored) : firstMembership(answer.genesis),
      rules: answer.rules,
    };
  }
  throw new UnavailableError("no member answers");
}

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
