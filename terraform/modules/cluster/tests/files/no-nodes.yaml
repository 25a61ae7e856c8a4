name: empty
zones:
  a: { nodes: 0 }
