/**
 * The NATS subjects. Each has five tokens, `dpaxos.TREE.KIND.TO.FROM`, so that permissions can tell peers, clients and
 * operators apart. Tokens are node names, zone names and client ids, never a user's text.
 */

/** The tree that a caller sends on: `client` for data, `admin` for what only an operator may do. */
export type CallerTree = "client" | "admin";

export const subjects = {
  peer: (to: string, from: string): string => `dpaxos.peer.node.${to}.${from}`,
  peerZone: (zone: string, from: string): string => `dpaxos.peer.zone.${zone}.${from}`,
  peerAll: (from: string): string => `dpaxos.peer.all.all.${from}`,
  request: (tree: CallerTree, node: string, client: string): string => `dpaxos.${tree}.node.${node}.${client}`,
  /** Nodes listen here as one queue group, so NATS picks one in the client's own zone when there is one. */
  anyNode: (client: string): string => `dpaxos.client.any.any.${client}`,
  reply: (client: string, node: string): string => `dpaxos.reply.client.${client}.${node}`,
};

export function senderOf(subject: string): string {
  return subject.slice(subject.lastIndexOf(".") + 1);
}
