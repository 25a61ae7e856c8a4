/** The roles of users, and which requests need an operator. */
import { directoryId } from "../cluster/genesis.js";
import { isZoneDirectoryName } from "../cluster/zone-directories.js";
import { isZoneDirectoryId } from "../model/descriptor.js";
import { requestTable } from "../wire/request-table.js";
import type { Request, RequestOf } from "../wire/requests.js";

export const roles = ["peer", "client", "operator"] as const;
export type Role = (typeof roles)[number];

/**
 * Whether a client that has no grants is refused the request, which an operator sends on the operators' subjects. Such a
 * client cannot set a policy or delete a partition, since either would let it evade the partition's rules.
 */
export function needsOperator(request: Request): boolean {
  const { right } = requestTable[request.type];
  if (right === "operator" || right === "delete") return true;
  if (request.type === "twoPhase" && (request.step.kind === "deliver" || request.step.kind === "resolve")) return true;
  if (
    "name" in request
      ? isZoneDirectoryName(request.name)
      : "partition" in request && isZoneDirectoryId(request.partition)
  )
    return true;
  if (request.type === "locate") return request.create !== null && Object.values<unknown>(request.create).some(isGiven);
  return "partition" in request && request.partition === directoryId && request.type !== "describe";
}

/** Whether the request asks for the list of partitions. */
export function isListing(request: Request): request is RequestOf<"list"> {
  return request.type === "list" && request.partition === directoryId;
}

/** Whether a grant can allow a client this request, which otherwise needs an operator. */
export function isGrantable(request: Request): boolean {
  return isListing(request) || requestTable[request.type].right === "delete";
}

function isGiven(choice: unknown): boolean {
  return choice !== undefined;
}

/** The second NATS user of a node, as which it answers clients. NATS keeps that user out of the peer subjects. */
export function answeringUser(peer: string): string {
  return `${peer}.answers`;
}
