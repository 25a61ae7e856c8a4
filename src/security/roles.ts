/** The roles of users, and which requests need an operator. */
import { directoryId } from "../cluster/genesis.js";
import { requestTable } from "../wire/request-table.js";
import type { Request } from "../wire/requests.js";

export const roles = ["peer", "client", "operator"] as const;
export type Role = (typeof roles)[number];

/**
 * Whether only an operator may send the request, on the operators' subjects. Clients cannot set a policy or delete a
 * partition, since either would let them evade its rules on residency and fault tolerance.
 */
export function needsOperator(request: Request): boolean {
  const { sender } = requestTable[request.type];
  if (sender !== "client*") return sender === "operator";
  if (request.type === "locate") return request.create !== null && Object.values<unknown>(request.create).some(isGiven);
  return !("partition" in request) || request.partition === directoryId;
}

function isGiven(choice: unknown): boolean {
  return choice !== undefined;
}

/** The second NATS user of a node, as which it answers clients. NATS keeps that user out of the peer subjects. */
export function answeringUser(peer: string): string {
  return `${peer}.answers`;
}
