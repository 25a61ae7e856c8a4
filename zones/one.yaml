# One zone of three nodes: the smallest cluster that survives the loss of a node.
name: one
zones:
  local: { nodes: 3 }
