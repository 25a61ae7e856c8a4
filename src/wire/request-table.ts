/**
 * The table of requests: who serves each type, the right that it needs, and how it counts against a node's bounds. A new type
 * does not compile until it has a row here, and a handler in the role that the row names.
 */
import { sizeOfGuard, sizeOfStep } from "../kv/cost.js";
import { sizeOfEntries, sizeOfTransaction } from "../kv/limits.js";
import type { Call, CallOf } from "./call.js";
import { needsOfLocate, needsOfStep, needsOfToken, needsOfWrite, type Need } from "./needs.js";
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

/**
 * What a user must have been granted to send a request. A node checks it before any handler runs (`node/rights/`).
 *
 * - `read`, `write`, `delete`: that right on the request's partition. `any`: some right on it.
 * - A function: each of the needs that it returns. If it returns undefined, no grant is enough.
 * - `open`: nothing, as the request is about no partition.
 * - `filtered`: nothing, and its handler shows only the partitions that the user has a right to.
 * - `operator`: no grant is enough.
 */
type Rule<Kind> =
  "read" | "write" | "delete" | "any" | "open" | "filtered" | "operator" | ((request: Kind) => Need[] | undefined);

interface Row<Kind> {
  servedBy: RoleFor<Kind>;
  right: Rule<Kind>;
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
/** A request for many partitions counts as large as its answer can be. */
const batch = (): number => 1024 * 1024;
const txn = sizeOfTransaction;
const guarded = ({ guard }: RequestOf<"read" | "list">): number => (guard ? sizeOfGuard(guard) : 0);
const read = (request: RequestOf<"read">): number => txn(request) + guarded(request);
const list = (request: RequestOf<"list">): number => small() + guarded(request);
const step = (request: RequestOf<"twoPhase">): number => sizeOfStep(request.step);
const piece = ({ entries }: RequestOf<"load">): number => sizeOfEntries(entries);

type Table = { [Type in RequestType]: Row<RequestOf<Type>> };

const rows = {
  write: { servedBy: "leader", right: needsOfWrite, admission: "foreground", weight: txn, inDirectory: true },
  read: { servedBy: "leader", right: "read", admission: "foreground", weight: read, inDirectory: true },
  list: { servedBy: "leader", right: "read", admission: "foreground", weight: list, inDirectory: true },
  twoPhase: { servedBy: "leader", right: needsOfStep, admission: "foreground", weight: step, inDirectory: false },
  reserve: { servedBy: "leader", right: "read", admission: "normal", weight: small, inDirectory: false },
  watch: { servedBy: "leader", right: "read", admission: "watch", weight: small, inDirectory: false },
  destroy: { servedBy: "leader", right: "delete", admission: "normal", weight: small, inDirectory: false },
  load: { servedBy: "leader", right: "operator", admission: "normal", weight: piece, inDirectory: false },
  export: { servedBy: "leader", right: "operator", admission: "normal", weight: small, inDirectory: false },
  conform: { servedBy: "leader", right: "operator", admission: "normal", weight: small, inDirectory: false },
  describe: { servedBy: "leader", right: "any", admission: "normal", weight: small, inDirectory: true },
  verify: { servedBy: "leader", right: "operator", admission: "normal", weight: small, inDirectory: true },
  order: { servedBy: "leader", right: "operator", admission: "normal", weight: small, inDirectory: false },
  exportCopy: { servedBy: "replica", right: "operator", admission: "normal", weight: small, inDirectory: false },
  inspect: { servedBy: "replica", right: "operator", admission: "normal", weight: small, inDirectory: false },
  locate: { servedBy: "named", right: needsOfLocate, admission: "normal", weight: small, inDirectory: false },
  elect: { servedBy: "named", right: "operator", admission: "normal", weight: small, inDirectory: false },
  exportMany: { servedBy: "member", right: "operator", admission: "normal", weight: batch, inDirectory: false },
  checkCopies: { servedBy: "member", right: "operator", admission: "normal", weight: batch, inDirectory: false },
  fence: { servedBy: "member", right: "operator", admission: "exempt", weight: small, inDirectory: false },
  heldListings: { servedBy: "member", right: "operator", admission: "normal", weight: batch, inDirectory: false },
  forsake: { servedBy: "member", right: "operator", admission: "exempt", weight: small, inDirectory: false },
  awaitName: { servedBy: "member", right: "read", admission: "watch", weight: small, inDirectory: false },
  awaitDue: { servedBy: "member", right: "filtered", admission: "watch", weight: small, inDirectory: false },
  declineDue: { servedBy: "member", right: "open", admission: "normal", weight: small, inDirectory: false },
  listTopic: { servedBy: "member", right: "filtered", admission: "normal", weight: small, inDirectory: false },
  deviceToken: { servedBy: "member", right: needsOfToken, admission: "normal", weight: small, inDirectory: false },
  userToken: { servedBy: "member", right: "operator", admission: "normal", weight: small, inDirectory: false },
  takeFeed: { servedBy: "member", right: "filtered", admission: "watch", weight: small, inDirectory: false },
  listFeeds: { servedBy: "member", right: "filtered", admission: "exempt", weight: small, inDirectory: false },
  renew: { servedBy: "member", right: "open", admission: "exempt", weight: small, inDirectory: false },
  erase: { servedBy: "member", right: "delete", admission: "normal", weight: small, inDirectory: false },
  top: { servedBy: "member", right: "operator", admission: "exempt", weight: small, inDirectory: false },
  ping: { servedBy: "node", right: "open", admission: "exempt", weight: small, inDirectory: false },
  hello: { servedBy: "node", right: "open", admission: "exempt", weight: small, inDirectory: false },
  status: { servedBy: "node", right: "filtered", admission: "exempt", weight: small, inDirectory: false },
  init: { servedBy: "node", right: "operator", admission: "exempt", weight: small, inDirectory: false },
  raiseFormat: { servedBy: "node", right: "operator", admission: "exempt", weight: small, inDirectory: false },
  compact: { servedBy: "node", right: "operator", admission: "exempt", weight: small, inDirectory: false },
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

/** The rights that a user with grants needs for the request, or undefined if it is for operators only. */
export function needsOf<Type extends RequestType>(request: RequestOf<Type>): Need[] | undefined {
  const type: Type = request.type;
  const rule = requestTable[type].right;
  if (typeof rule === "function") return rule(request);
  if (rule === "open" || rule === "filtered") return [];
  const subject: Request = request;
  if (rule !== "operator" && "partition" in subject) return [{ right: rule, id: subject.partition }];
  return rule !== "operator" && "name" in subject ? [{ right: rule, name: subject.name }] : undefined;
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
