/**
 * A node's identity, `name#incarnation`. The incarnation is random and stored with the node's data, so a node that has
 * lost its disk comes back as a different node (rule 12).
 */
export type NodeId = string;

export function nodeIdOf(name: string, incarnation: string): NodeId {
  return `${name}#${incarnation}`;
}

/** The name in a node's id. A name without an incarnation is returned unchanged. */
export function nameOf(node: NodeId): string {
  const end = node.indexOf("#");
  return end < 0 ? node : node.slice(0, end);
}
