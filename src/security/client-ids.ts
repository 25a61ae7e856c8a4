/**
 * Whose a client's id is. Over NATS it is `USER.ID`, and NATS lets each user send only under its own name. A node's
 * gateway, such as its HTTP port, has one id for each user whose requests it passes on, and one for operators.
 */

export const randomIdLength = 16;
/** The user for whom a node's `--client-token-file` stands. */
export const clientTokenUser = "client";

const gatewayMark = "door";
/** Nodes of version 1 refuse an id with a dot from a peer, and the client token must work with them. */
const clientTokenMark = gatewayMark + clientTokenUser;

/** The id under which a gateway passes on the requests of `user`, or without one those of operators. */
export function gatewayClientId(user: string | undefined, random: string): string {
  if (user === undefined) return gatewayMark + random;
  return user === clientTokenUser ? clientTokenMark + random : `${user}.${gatewayMark}${random}`;
}

/** Whether an id that came from a peer is a gateway's, and not one for the node's own work. */
export function isGatewayClient(client: string): boolean {
  return client.length > randomIdLength && client.startsWith(gatewayMark, client.indexOf(".") + 1);
}

/** It is undefined for a node's own work, and for an operator at a gateway. */
export function userOf(client: string): string | undefined {
  const dot = client.indexOf(".");
  if (dot >= 0) return client.slice(0, dot);
  const isClientToken = client.length === clientTokenMark.length + randomIdLength && client.startsWith(clientTokenMark);
  return isClientToken ? clientTokenUser : undefined;
}
