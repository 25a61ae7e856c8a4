/** The quorums as the specification defines them. The product's own code for them is under test, so it is not used here. */
const countOf = (list, has) => list.reduce((count, each) => count + Number(has(each)), 0);

export const hasWriteQuorum = ({ groups, groupsNeeded, nodesNeeded }, has) =>
  countOf(groups, (group) => countOf(group, has) >= nodesNeeded) >= groupsNeeded;

/** The other nodes are too few for a write quorum. */
export const hasFenceQuorum = (intent, has) => !hasWriteQuorum(intent, (node) => !has(node));

export const hasElectorateQuorum = ({ groups }, has) =>
  2 * countOf(groups, (group) => 2 * countOf(group, has) > group.length) > groups.length;
