name: shared
zones:
  west: { nodes: 5, machines: 2 }
  east: { nodes: [ash, birch, cedar], machines: { rack: [ash, cedar] } }
rttMs: { west: { east: 20 } }
