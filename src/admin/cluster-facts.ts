/** What an operator's command needs to know of the cluster before it changes anything. */

import type { Reach } from "../rpc/rpc-client.js";
import { readKeys } from "../directory/records.js";
import { insist } from "../rpc/call-tasks.js";
import type { JoiningNode } from "../cluster/membership-changes.js";
import { namePattern } from "../model/cluster-config.js";
import { directoryName } from "../cluster/genesis.js";
import type { PolicyRule } from "../model/policy.js";
import { firstMembership, readMembership, membershipKey, type Membership } from "../cluster/membership.js";
import { DPaxosError, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import type { NodeId } from "../model/node-id.js";
import { attempt, type Task } from "../base/task.js";

export interface ClusterFacts {
  id: string;
  roster: Membership;
  /** The policies in the cluster file of one member. */
  rules: PolicyRule[];
}

/** Long enough for a node that was started a moment ago. */
const patienceMs = 5000;
const identify = { type: "init", genesis: null } as const;

/** The roster is read from the directory, so it is the latest. */
export function* readFacts(reach: Reach, timeoutMs: number): Task<ClusterFacts> {
  const { caller } = reach;
  const [stored] = yield* readKeys(caller, [membershipKey], timeoutMs);
  const contacts = caller.exchange.link.contacts(directoryName);
  for (const node of [...contacts, ...contacts]) {
    const answer = yield* attempt(insist(caller, node, identify, 0));
    if (answer instanceof DPaxosError || answer.type !== "identity" || !answer.genesis) continue;
    return {
      id: answer.genesis.id,
      roster: stored ? readMembership(stored) : firstMembership(answer.genesis),
      rules: answer.rules,
    };
  }
  throw new UnavailableError("no member answers");
}

/** Asks the node of that name, or any node in the zone of that name, who it is. `known` is passed over if another answers. */
export function* findCandidate(reach: Reach, name: string, timeoutMs: number, known?: NodeId): Task<JoiningNode> {
  if (!namePattern.test(name))
    throw new InvalidArgumentError(`${JSON.stringify(name)} is not a name that a node or a zone can have`);
  for (let tries = 1; ; tries++) {
    const answer = yield* attempt(insist(reach.caller, name, identify, Math.min(timeoutMs, patienceMs)));
    if (answer instanceof DPaxosError && answer.code === "DENIED") throw answer;
    if (answer instanceof DPaxosError || answer.type !== "identity") {
      throw new UnavailableError(
        `${name} does not answer; put it in the cluster file and start it with "dpaxos node" first`,
      );
    }
    if (answer.name !== reach.clusterName)
      throw new InvalidArgumentError(`${name} belongs to cluster ${answer.name}, not to ${reach.clusterName}`);
    const { node: id, zones, genesis, clusterVersionMax } = answer;
    if (id !== known || tries === 5) return { id, zones, isUsed: genesis !== null, clusterVersionMax };
  }
}
