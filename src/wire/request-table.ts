/**
 * The table of requests: who serves each type, who may send it, and how it counts against a node's bounds. A new type
 * does not compile until it has a row here, and a handler in the role that the row names.
 */
import { sizeOfEntries, sizeOfTransaction } from "../kv/limits.js";
import type { Call, CallOf } from "./call.js";
import type { Request, RequestOf } from "./requests.js";

export type RequestType = Request["type"];

/**
 * The part of a node that serves a request.
 *
 * - `node`: the node itself, member or not (`node/node-requests.ts`).
 * - `member`: a member, without loading the partition (`node/member.ts`).
 * - `named`: the partition of that name, which the node first looks for (`partition/partition-replica.ts`).
 * - `replica`: this node's copy of the partition, whichever node leads (`partition/partition-replica.ts`).
 * - `leader`: the partition's leader (`partition/leader-service.ts`). A stale read is the exception: any copy serves it.
 */
type ServingRole = "node" | "member" | "named" | "replica" | "leader";

/** A node routes by the request's `partition` or `name`, so a role fits only the requests that have that field. */
type RoleFor<Kind> = Kind extends { partition: number }
  ? "member" | "replica" | "leader"
  : "node" | "member" | (Kind extends { name: string } ? "named" : never);

interface Row<Kind> {
  servedBy: RoleFor<Kind>;
  /** The least privileged user who may send it. `client*` needs an operator if it is about the directory or sets a policy. */
  sender: "client" | "client*" | "operator";
  /**
   * How it counts against the bounds on held calls. Background work yields to a `foreground` request. A `watch` is held
   * for long, and gets only half of each bound. An `exempt` request is not counted.
   */
  admission: "foreground" | "normal" | "watch" | "exempt";
  /** The bytes that it counts as while a node holds it. */
  weight: (request: Kind) => number;
  /** Whether it may name the directory partition if it does not come from a node. */
  inDirectory: boolean;
}

const small = (): number => 256;
const txn = sizeOfTransaction;
const piece = ({ entries }: RequestOf<"load">): number => sizeOfEntries(entries);

type Table = { [Type in RequestType]: Row<RequestOf<Type>> };

const rows = {
  write: { servedBy: "leader", sender: "client*", admission: "foreground", weight: txn, inDirectory: true },
  read: { servedBy: "leader", sender: "client*", admission: "foreground", weight: txn, inDirectory: true },
  list: { servedBy: "leader", sender: "client*", admission: "foreground", weight: small, inDirectory: true },
  watch: { servedBy: "leader", sender: "client*", admission: "watch", weight: small, inDirectory: false },
  destroy: { servedBy: "leader", sender: "operator", admission: "normal", weight: small, inDirectory: false },
  load: { servedBy: "leader", sender: "operator", admission: "normal", weight: piece, inDirectory: false },
  export: { servedBy: "leader", sender: "operator", admission: "normal", weight: small, inDirectory: false },
  conform: { servedBy: "leader", sender: "operator", admission: "normal", weight: small, inDirectory: false },
  describe: { servedBy: "leader", sender: "client", admission: "normal", weight: small, inDirectory: true },
  verify: { servedBy: "leader", sender: "operator", admission: "normal", weight: small, inDirectory: true },
  order: { servedBy: "leader", sender: "operator", admission: "normal", weight: small, inDirectory: false },
  exportCopy: { servedBy: "replica", sender: "operator", admission: "normal", weight: small, inDirectory: false },
  inspect: { servedBy: "replica", sender: "operator", admission: "normal", weight: small, inDirectory: false },
  locate: { servedBy: "named", sender: "client*", admission: "normal", weight: small, inDirectory: false },
  elect: { servedBy: "named", sender: "operator", admission: "normal", weight: small, inDirectory: false },
  forsake: { servedBy: "member", sender: "operator", admission: "exempt", weight: small, inDirectory: false },
  awaitName: { servedBy: "member", sender: "client", admission: "watch", weight: small, inDirectory: false },
  renew: { servedBy: "member", sender: "client", admission: "exempt", weight: small, inDirectory: false },
  ping: { servedBy: "node", sender: "client", admission: "exempt", weight: small, inDirectory: false },
  hello: { servedBy: "node", sender: "client", admission: "exempt", weight: small, inDirectory: false },
  status: { servedBy: "node", sender: "client", admission: "exempt", weight: small, inDirectory: false },
  init: { servedBy: "node", sender: "operator", admission: "exempt", weight: small, inDirectory: false },
  raiseFormat: { servedBy: "node", sender: "operator", admission: "exempt", weight: small, inDirectory: false },
} as const satisfies Table;

export const requestTable: Table = rows;

/** The types of request that a role serves. */
export type ServedBy<Role extends ServingRole> = {
  [Type in RequestType]: (typeof rows)[Type]["servedBy"] extends Role ? Type : never;
}[RequestType];

export function isServedBy<Role extends ServingRole>(call: Call, role: Role): call is CallOf<ServedBy<Role>> {
  return rows[call.request.type].servedBy === role;
}

export function sizeOfRequest<Type extends RequestType>(request: RequestOf<Type>): number {
  const type: Type = request.type;
  return requestTable[type].weight(request);
}

/** A handler for each of `Types`. The owner is an argument, so that thousands of partitions can share one record. */
export type Handlers<Owner, Types extends RequestType> = {
  readonly [Type in Types]: (owner: Owner, call: CallOf<Type>) => void;
};

/** Runs the handler for the call's type. */
export function dispatch<Owner, Type extends RequestType>(
  handlers: Handlers<Owner, Type>,
  owner: Owner,
  call: NoInfer<CallOf<Type>>,
): void {
  const type: Type = call.request.type;
  handlers[type](owner, call);
}
