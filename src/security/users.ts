/** Adds and revokes a cluster's users, and generates their passwords. */
import { randomBytes } from "node:crypto";
import { hashSync } from "bcryptjs";
import { z } from "zod";
import { namePattern } from "../model/cluster-config.js";
import { quote } from "../base/text.js";
import { InvalidArgumentError } from "../base/errors.js";
import type { Credentials } from "./access.js";
import { roles, type Role } from "./roles.js";

export const userSchema = z.object({ name: z.string().regex(namePattern), role: z.enum(roles), hash: z.string() });
export type User = z.infer<typeof userSchema>;

export interface UserChanges {
  add?: { name: string; role: Role }[];
  /** Revocations apply first, so a user that is revoked and also added gets a new password. */
  revoke?: string[];
}

/** A password has 192 random bits, so bcrypt's lowest cost is enough. It keeps connecting cheap for the server. */
const hashCost = 4;
const passwordBytes = 24;

/** The users after `changes`, and the credentials of those that are new. A new cluster has one user for each role. */
export function changeUsers(
  before: User[] | undefined,
  { add = [], revoke = [] }: UserChanges,
): { users: User[]; issued: Credentials[] } {
  const known = before?.map(({ name }) => name) ?? [];
  for (const name of revoke) {
    if (known.includes(name)) continue;
    throw new InvalidArgumentError(
      `there is no user ${quote(name)} to revoke; the users are ${known.join(", ") || "none"}`,
    );
  }
  const users = before?.filter(({ name }) => !revoke.includes(name)) ?? [];
  const issued: Credentials[] = [];
  for (const { name, role } of [...(before ? [] : roles.map((role) => ({ name: role, role }))), ...add]) {
    if (!namePattern.test(name)) {
      throw new InvalidArgumentError(
        `a user needs a name of up to 63 ASCII letters, digits, "-" and "_" that starts with a letter or digit, not ${quote(name)}`,
      );
    }
    // Names become files, on disks that may ignore case.
    const holder = users.find((user) => user.name.toLowerCase() === name.toLowerCase());
    if (holder?.name === name && holder.role === role) continue;
    if (holder) {
      throw new InvalidArgumentError(
        `user "${holder.name}" exists already, with the role ${holder.role}; choose another name, or revoke it`,
      );
    }
    const password = randomBytes(passwordBytes).toString("hex");
    users.push({ name, role, hash: hashSync(password, hashCost) });
    issued.push({ user: name, role, password });
  }
  // NATS takes an empty list of users for a server that is open to all.
  if (!users.some(({ role }) => role === "peer")) {
    throw new InvalidArgumentError("that would leave the nodes without a user; add another with --peer NAME");
  }
  return { users, issued };
}
