name: twins
zones:
  a: { nodes: [ash, Ash] }
