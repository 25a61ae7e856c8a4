/** Answers what each user may do, from the grants in the membership. */
import { toByteString, type ByteString } from "../base/byte-string.js";
import type { NeededRight, Right, UserRights } from "../cluster/users.js";
import { matchesPattern } from "../model/policy.js";
import { userOf } from "./client-ids.js";

/** A user that has grants or limits. Its patterns are byte strings, as the names in requests are. */
export class Tenant {
  readonly stored: UserRights;
  readonly #patterns: Record<NeededRight, ByteString[]> = {
    read: [],
    write: [],
    list: [],
    delete: [],
    any: [],
    "read or write": [],
  };

  constructor(stored: UserRights) {
    this.stored = stored;
    for (const { match, rights } of stored.grants ?? [])
      for (const right of [...rights, "any" as const]) this.#patterns[right].push(toByteString(match));
    this.#patterns["read or write"] = [...this.#patterns.read, ...this.#patterns.write];
  }

  /** Whether its grants say what it may do. If not, it has only limits, and the rights of any client. */
  get hasGrants(): boolean {
    return this.stored.grants !== null;
  }

  patternsFor(right: Right): readonly ByteString[] {
    return this.#patterns[right];
  }

  allows(right: NeededRight, name: ByteString): boolean {
    for (const pattern of this.#patterns[right]) if (matchesPattern(pattern, name)) return true;
    return false;
  }

  /** Whether one grant gives the right on every name that starts with `prefix`. */
  allowsPrefix(right: NeededRight, prefix: ByteString): boolean {
    return this.#patterns[right].some((pattern) => pattern.endsWith("*") && matchesPattern(pattern, prefix));
  }
}

export class RightsTable {
  readonly #byUser: Map<string, Tenant>;

  constructor(users: UserRights[]) {
    this.#byUser = new Map(users.map((stored) => [stored.user, new Tenant(stored)]));
  }

  tenantNamed(user: string): Tenant | undefined {
    return this.#byUser.get(user);
  }

  /** The tenant whose client has that id. */
  tenantOf(client: string): Tenant | undefined {
    return this.#byUser.size === 0 ? undefined : this.#byUser.get(userOf(client) ?? "");
  }

  /** Whether the client with that id may read or write the partition. A handler of a `filtered` request asks this. */
  allows(client: string, right: "read" | "write", name: ByteString): boolean {
    const tenant = this.tenantOf(client);
    return !tenant?.hasGrants || tenant.allows(right, name);
  }
}

const noUsers = new RightsTable([]);
const tables = new WeakMap<UserRights[], RightsTable>();

/** The table for a membership. It is built once. */
export function rightsIn({ users }: { users?: UserRights[] | undefined }): RightsTable {
  if (!users) return noUsers;
  let table = tables.get(users);
  if (!table) tables.set(users, (table = new RightsTable(users)));
  return table;
}
