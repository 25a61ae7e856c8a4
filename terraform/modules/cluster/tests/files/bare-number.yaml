name: bare
zones:
  a: { nodes: [007] }
