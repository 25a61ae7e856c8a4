/** Rule 12: a node's name and the random incarnation that is stored with its data, as `name#incarnation`. */
export type NodeId = string;

export function nodeIdOf(name: string, incarnation: string): NodeId {
  return `${name}#${incarnation}`;
}

/** A bare name is its own. */
export function nameOf(node: NodeId): string {
  const end = node.indexOf("#");
  return end < 0 ? node : node.slice(0, end);
}
