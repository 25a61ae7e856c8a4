/** Reads and changes the directory's record of the membership, for operators. */
import { ConflictError, DPaxosError, InvalidArgumentError, UnavailableError } from "../base/errors.js";
import { attempt, sleep, type Task } from "../base/task.js";
import { directoryName } from "../cluster/genesis.js";
import { firstMembership, membershipKey, readMembership, type Membership } from "../cluster/membership.js";
import { clusterVersionOf } from "../model/cluster-version.js";
import type { PolicyRule } from "../model/policy.js";
import { askWithRetries } from "../rpc/call-tasks.js";
import type { ClusterConnection } from "../rpc/rpc-client.js";
import { readKeys, swapMembership } from "./records.js";

const triesMax = 30;
export const identityRequest = { type: "init", genesis: null } as const;

export interface ClusterInfo {
  id: string;
  membership: Membership;
  /** The policies in the cluster file of one member. */
  rules: PolicyRule[];
}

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

/** Replaces the membership with what `change` returns, unless that is undefined. Returns the one that it has replaced. `features` is for the error at version 1. */
export function* changeMembership(
  connection: ClusterConnection,
  features: string,
  change: (membership: Membership) => Membership | undefined,
  timeoutMs: number,
): Task<Membership> {
  for (let tries = 0; tries < triesMax; tries++) {
    const { membership } = yield* readClusterInfo(connection, timeoutMs);
    if (clusterVersionOf(membership) < 2) {
      throw new InvalidArgumentError(
        `${features} need version 2 of the cluster, and this one is at version 1; "dpaxos upgrade status" says what it waits for`,
      );
    }
    const next = change(membership);
    if (!next || (yield* swapMembership(connection.rpc, next, timeoutMs))) return membership;
    yield* sleep(connection.rpc.clock, 5 * tries);
  }
  throw new ConflictError("the cluster's members or settings keep changing; try again");
}
