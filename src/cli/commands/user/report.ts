/** The operands and the output that the `user` commands share. */
import type { PositionalOptions } from "yargs";
import { formatBytes } from "../../../base/text.js";
import type { UserRights } from "../../../cluster/users.js";
import type { Session } from "../../../sdk/session.js";
import { userOf } from "../../../security/client-ids.js";
import { anonymous } from "../../../wire/subjects.js";
import { printNotice } from "../../output/print.js";
import { tableLines, type Row } from "../../output/table.js";

export const userOperand = {
  type: "string",
  demandOption: true,
  describe: 'The user\'s name, as given to "dpaxos secure --client"',
} as const satisfies PositionalOptions;

export const patternOperand = {
  type: "string",
  demandOption: true,
  describe: 'Partitions\' names, in which "*" stands for any text; quote it for the shell',
} as const satisfies PositionalOptions;

function rowsOf({ user, grants, requestsPerSecond, partitionBytes }: UserRights): Row[] {
  const limits = [requestsPerSecond ?? "any", partitionBytes === null ? "any" : formatBytes(partitionBytes)];
  const granted = grants?.map(({ match, rights }) => [match, rights.join(",")]) ?? [["*", "read,write (no grant yet)"]];
  const [first = ["-", "none"], ...others] = granted;
  return [[user, ...first, ...limits], ...others.map((row) => [user, ...row])];
}

export function userLines(users: UserRights[]): string[] {
  return tableLines([["USER", "PATTERN", "RIGHTS", "REQUESTS/S", "PARTITION SIZE"], ...users.flatMap(rowsOf)]);
}

/** A grant on an open cluster would look like more protection than it is. */
export function warnIfOpen(session: Session): void {
  if (userOf(session.connection.rpc.id) !== anonymous) return;
  printNotice('This cluster asks for no credentials, so this binds only tokens. "dpaxos secure" gives it users.');
}
