# The zones are not in the order of the alphabet, and this comment names east: before west.
name: uneven
rttMs: { east: { west: 20 } }
zones:
  west: { nodes: ["007", ash, birch, cedar] }
  east: { nodes: 1 }
