/** The changes that `dpaxos user` makes to the users and the signing keys. Each throws if its input is bad. */
import { encode } from "../base/encoding.js";
import type { Random } from "../base/environment.js";
import { InvalidArgumentError, LimitExceededError } from "../base/errors.js";
import { quote } from "../base/text.js";
import { namePattern } from "../model/cluster-config.js";
import { checkPattern } from "./policy-rules.js";
import { rights, type Grant, type Right, type SigningKey, type UserRights } from "./users.js";

/** Every node gets all of them with each change, and a request is checked against each grant of its user. */
const userLimits = Object.freeze({ bytes: 256 * 1024, grantsOfUser: 256 });
const signingKeysMax = 8;
const secretBytes = 32;

export type Limits = Partial<Pick<UserRights, "requestsPerSecond" | "partitionBytes">>;

export function checkUserName(user: unknown): string {
  if (typeof user === "string" && namePattern.test(user)) return user;
  throw new InvalidArgumentError(
    `a user's name has up to 63 ASCII letters, digits, "-" and "_", and starts with a letter or digit, not ${quote(String(user))}`,
  );
}

/** Returns the rights in their usual order, each once. */
export function checkRights(given: readonly unknown[]): Right[] {
  const unknown = given.filter((right) => !rights.some((known) => known === right));
  if (given.length > 0 && unknown.length === 0) return rights.filter((right) => given.includes(right));
  const found = given.length === 0 ? "no right is named" : `there is no right ${quote(String(unknown[0]))}`;
  throw new InvalidArgumentError(`${found}; the rights are ${rights.join(", ")}`);
}

export function entryOf(users: UserRights[], user: string): UserRights {
  const usual = { user, grants: null, requestsPerSecond: null, partitionBytes: null };
  return users.find((each) => each.user === user) ?? usual;
}

/** `users` with `entries` in place of those with their names. An entry with no grants and no limits is not kept. */
export function withEntries(users: UserRights[], entries: UserRights[]): UserRights[] {
  const next = [...new Map([...users, ...entries].map((entry) => [entry.user, entry])).values()]
    .filter((entry) => (entry.grants ?? entry.requestsPerSecond ?? entry.partitionBytes) !== null)
    .sort((a, b) => Number(a.user > b.user) - Number(a.user < b.user));
  const bytes = encode(next).length;
  // Taking a right away must work however full the list is.
  if (bytes <= userLimits.bytes || bytes <= encode(users).length) return next;
  throw new LimitExceededError(
    `the users and their grants would take ${bytes} bytes; the limit is ${userLimits.bytes}; cover several grants with one pattern that has a "*"`,
  );
}

/** The grant replaces the user's earlier one with the same pattern. */
export function withGrant(entry: UserRights, { match, rights: given }: Grant): UserRights {
  checkPattern(match);
  const grants = [
    ...(entry.grants ?? []).filter((grant) => grant.match !== match),
    { match, rights: checkRights(given) },
  ];
  if (grants.length > userLimits.grantsOfUser) {
    throw new LimitExceededError(
      `user "${entry.user}" has ${userLimits.grantsOfUser} grants, which is the limit; cover several with one pattern that has a "*"`,
    );
  }
  return { ...entry, grants: grants.sort((a, b) => Number(a.match > b.match) - Number(a.match < b.match)) };
}

/** Removes the grant with that very pattern. A user that never had a grant has `*`, and loses that. */
export function withoutGrant(entry: UserRights, pattern: string): UserRights {
  checkPattern(pattern);
  if (entry.grants === null) return pattern === "*" ? { ...entry, grants: [] } : entry;
  return { ...entry, grants: entry.grants.filter(({ match }) => match !== pattern) };
}

/** A limit that is left out stays as it is, and null lifts it. */
export function withLimits(entry: UserRights, limits: Limits): UserRights {
  const next = { ...entry };
  for (const field of ["requestsPerSecond", "partitionBytes"] as const) {
    const limit = limits[field];
    if (limit === undefined) continue;
    if (limit !== null && !(Number.isSafeInteger(limit) && limit >= 1))
      throw new InvalidArgumentError(`${field} must be a whole number from 1 up, or null for no limit`);
    next[field] = limit;
  }
  return next;
}

/** Adds a key. The tokens of the keys that this drops end: all earlier ones with `dropsOld`, or else the oldest of too many. */
export function withNewKey(keys: SigningKey[], random: Random, nowMs: number, dropsOld: boolean): SigningKey[] {
  const secret = Uint8Array.from({ length: secretBytes }, () => Math.floor(256 * random()));
  const key = { id: (keys.at(-1)?.id ?? 0) + 1, secret, createdAtMs: Math.floor(nowMs) };
  return dropsOld ? [key] : [...keys, key].slice(-signingKeysMax);
}

/** The entries that differ between two lists of users. */
export function changedUsers(
  before: UserRights[] = [],
  after: UserRights[] = [],
): { before: UserRights; after: UserRights }[] {
  const byName = (users: UserRights[]): Map<string, UserRights> => new Map(users.map((entry) => [entry.user, entry]));
  const [old, next] = [byName(before), byName(after)];
  return [...new Set([...old.keys(), ...next.keys()])]
    .map((user) => ({ before: old.get(user) ?? entryOf([], user), after: next.get(user) ?? entryOf([], user) }))
    .filter((change) => JSON.stringify(change.before) !== JSON.stringify(change.after));
}
