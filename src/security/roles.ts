import { directoryId } from "../cluster/genesis.js";
import type { Request } from "../wire/requests.js";

export const roles = ["peer", "client", "operator"] as const;
export type Role = (typeof roles)[number];

/**
 * Whether the request travels on the operators' subjects. A policy says where data may be and what it survives, so a
 * client may neither choose one, nor shed one by deleting the partition and writing it again.
 */
export function needsOperator(request: Request): boolean {
  if (request.type === "write" || request.type === "read" || request.type === "list" || request.type === "watch")
    return request.partition === directoryId;
  if (request.type === "locate") return request.create !== null && Object.values<unknown>(request.create).some(isGiven);

  return !["describe", "ping", "hello", "status"].includes(request.type);
}

function isGiven(choice: unknown): boolean {
  return choice !== undefined;
}

/** A node answers clients as a user of its own, which NATS keeps out of the peer subjects. */
export function answeringUser(peer: string): string {
  return `${peer}.answers`;
}
