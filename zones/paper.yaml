# The experimental setup of Nawab, Agrawal and El Abbadi, "DPaxos: Managing Data Closer to Users for Low-Latency and
# Mobile Applications" (SIGMOD 2018): seven AWS regions of three nodes each.
name: paper
zones:
  california: { nodes: 3 }
  oregon: { nodes: 3 }
  virginia: { nodes: 3 }
  tokyo: { nodes: 3 }
  ireland: { nodes: 3 }
  singapore: { nodes: 3 }
  mumbai: { nodes: 3 }
# The paper's Table 1: average round-trip times in milliseconds.
rttMs:
  california: { oregon: 19, virginia: 62, tokyo: 113, ireland: 134, singapore: 183, mumbai: 249 }
  oregon: { virginia: 117, tokyo: 104, ireland: 133, singapore: 161, mumbai: 221 }
  virginia: { tokyo: 172, ireland: 81, singapore: 244, mumbai: 182 }
  tokyo: { ireland: 214, singapore: 67, mumbai: 124 }
  ireland: { singapore: 179, mumbai: 120 }
  singapore: { mumbai: 58 }
# The delay that the paper adds between the nodes of a zone, to emulate separate edge sites.
localRttMs: 10
