/** Reads and changes the users' grants and limits, and the keys that sign tokens. */
import type { Random } from "../base/environment.js";
import { InvalidArgumentError } from "../base/errors.js";
import type { Task } from "../base/task.js";
import type { Membership } from "../cluster/membership.js";
import {
  changedUsers,
  checkUserName,
  entryOf,
  withEntries,
  withGrant,
  withLimits,
  withNewKey,
  withoutGrant,
  type Limits,
} from "../cluster/user-changes.js";
import type { Grant, UserRights } from "../cluster/users.js";
import { changeMembership, readClusterInfo } from "../directory/cluster-info.js";
import type { ClusterConnection } from "../rpc/rpc-client.js";
import { askForToken } from "../sdk/device-tokens.js";
import { userOf } from "../security/client-ids.js";
import type { AnswerOf } from "../wire/requests.js";

const features = "grants, limits and tokens";

export interface UserChange {
  before: UserRights;
  after: UserRights;
}

export function* readUsers(connection: ClusterConnection, timeoutMs: number): Task<UserRights[]> {
  return (yield* readClusterInfo(connection, timeoutMs)).membership.users ?? [];
}

function* changeUser(
  connection: ClusterConnection,
  user: string,
  change: (entry: UserRights) => UserRights,
  timeoutMs: number,
): Task<UserChange> {
  // Bad input is refused before the cluster is asked.
  change(entryOf([], checkUserName(user)));
  // The grants would bind this operator's own reads and lookups, which travel as a client's do.
  if (user === userOf(connection.rpc.id))
    throw new InvalidArgumentError(`"${user}" is the operator that runs this; grants and limits are for clients`);
  const next = (membership: Membership): Membership | undefined => {
    const { users: old = [] } = membership;
    const users = withEntries(old, [change(entryOf(old, user))]);
    return changedUsers(old, users).length > 0 ? { ...membership, users } : undefined;
  };
  const before = entryOf((yield* changeMembership(connection, features, next, timeoutMs)).users ?? [], user);
  return { before, after: change(before) };
}

export function grantRights(
  connection: ClusterConnection,
  user: string,
  grant: Grant,
  timeoutMs: number,
): Task<UserChange> {
  return changeUser(connection, user, (entry) => withGrant(entry, grant), timeoutMs);
}

export function revokeRights(
  connection: ClusterConnection,
  user: string,
  pattern: string,
  timeoutMs: number,
): Task<UserChange> {
  return changeUser(connection, user, (entry) => withoutGrant(entry, pattern), timeoutMs);
}

export function limitUser(
  connection: ClusterConnection,
  user: string,
  limits: Limits,
  timeoutMs: number,
): Task<UserChange> {
  return changeUser(connection, user, (entry) => withLimits(entry, limits), timeoutMs);
}

/**
 * Adds those of a backup's users that the cluster has no entry for, and returns their names. The others keep what they
 * have, so that a restore never brings back a right that was revoked since.
 */
export function* restoreUsers(connection: ClusterConnection, saved: UserRights[], timeoutMs: number): Task<string[]> {
  if (saved.length === 0) return [];
  const missingIn = ({ users = [] }: Membership): UserRights[] => {
    const known = new Set(users.map(({ user }) => user));
    return saved.filter(({ user }) => !known.has(user));
  };
  const next = (membership: Membership): Membership | undefined => {
    const missing = missingIn(membership);
    return missing.length > 0 ? { ...membership, users: withEntries(membership.users ?? [], missing) } : undefined;
  };
  return missingIn(yield* changeMembership(connection, features, next, timeoutMs)).map(({ user }) => user);
}

/** Has a node sign a token that has all the rights of `user`. */
export function signUserToken(
  connection: ClusterConnection,
  user: string,
  ttlMs: number,
  timeoutMs: number,
): Task<AnswerOf<"token">> {
  return askForToken(connection.rpc, { type: "userToken", user, ttlMs }, user, timeoutMs);
}

/** The ids of the key that signs from now on, of the earlier ones whose tokens stay valid, and of those that were dropped. */
export interface KeyRotation {
  current: number;
  kept: number[];
  dropped: number[];
}

/** Adds a signing key. With `dropsOld`, every token that was signed before ends. */
export function* rotateKeys(
  connection: ClusterConnection,
  dropsOld: boolean,
  random: Random,
  timeoutMs: number,
): Task<KeyRotation> {
  let ids: number[] = [];
  const next = (membership: Membership): Membership => {
    const signingKeys = withNewKey(membership.signingKeys ?? [], random, connection.rpc.transport.timeMs(), dropsOld);
    ids = signingKeys.map(({ id }) => id);
    return { ...membership, signingKeys };
  };
  const { signingKeys: old = [] } = yield* changeMembership(connection, features, next, timeoutMs);
  const dropped = old.map(({ id }) => id).filter((id) => !ids.includes(id));
  return { current: ids.at(-1) ?? 0, kept: ids.slice(0, -1), dropped };
}
