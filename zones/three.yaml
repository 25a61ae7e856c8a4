# The default cluster: three zones of three nodes, as far apart as the same three in paper.yaml.
name: three
zones:
  california: { nodes: 3 }
  virginia: { nodes: 3 }
  tokyo: { nodes: 3 }
rttMs:
  california: { virginia: 62, tokyo: 113 }
  virginia: { tokyo: 172 }
