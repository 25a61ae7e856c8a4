# The default cluster: three zones of three nodes, with the same round-trip times as in paper.yaml.
name: three
zones:
  california: { nodes: 3 }
  virginia: { nodes: 3 }
  tokyo: { nodes: 3 }
rttMs:
  california: { virginia: 62, tokyo: 113 }
  virginia: { tokyo: 172 }
