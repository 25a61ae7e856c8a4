/**
 * The NATS subjects. They have the form `dpaxos.TREE.KIND.TO.FROM`, so that permissions can tell peers, clients and
 * operators apart. A node or a zone is one token, and a client is two: `USER.ID`. NATS restricts each user to its own
 * name, so no user can read another's answers or send under another's id. No token comes from a request's text.
 */

/** The tree of subjects on which a request is sent: `client` for data, `admin` for what only an operator may do. */
export type RequestTree = "client" | "admin";

export const subjects = {
  peer: (to: string, from: string): string => `dpaxos.peer.node.${to}.${from}`,
  peerZone: (zone: string, from: string): string => `dpaxos.peer.zone.${zone}.${from}`,
  peerAll: (from: string): string => `dpaxos.peer.all.all.${from}`,
  /**
   * `node` is a node's name, or its id, which no other incarnation of that name listens on. The answer comes from the
   * same token. On the operators' tree it can also be a zone, to reach any node there.
   */
  request: (tree: RequestTree, node: string, client: string): string => `dpaxos.${tree}.node.${node}.${client}`,
  /** Nodes listen here as one queue group, so NATS picks one in the client's own zone when there is one. */
  anyNode: (client: string): string => `dpaxos.client.any.any.${client}`,
  reply: (client: string, node: string): string => `dpaxos.reply.client.${client}.${node}`,
};

/** The user name of a client that has no credentials. No real user's name starts with this. */
export const anonymous = "_";
export const anyClient = "*.*";

const clientPattern = /\.([\w-]{1,63}\.[a-z0-9]{8,32})$/;

/** The node that sent a message on this subject. */
export function senderOf(subject: string): string {
  return subject.slice(subject.lastIndexOf(".") + 1);
}

/**
 * The client that sent a request on this subject. It is undefined if the id is not safe in a subject or a stored key.
 */
export function clientOf(subject: string): string | undefined {
  return clientPattern.exec(subject)?.[1];
}
