/*
 * A first leader that needs no election, and two candidates that run at any time. The steps are in `paxos.pml`.
 *
 * The tables are by ballot or by term, and begin with an unused 0. An intent is a set of nodes: 7 is nodes 0, 1 and 2.
 */
#define TERMS 3
byte ballotOf[4] = { 0, 1, 2, 3 };
byte roundOf[4] = { 0, 1, 2, 3 };
byte predecessorOf[4];

#if defined(SAME_REPLICAS)
/* A failover: every ballot has the same three replicas. */
#define NODES 3
byte nodeOf[4] = { 0, 0, 1, 2 };
byte intentOf[4] = { 0, 7, 7, 7 };
byte nodesNeeded[4] = { 0, 2, 2, 2 };
#elif defined(SHIFTED_REPLICAS)
/* Three replicas, of which the second ballot replaces node 0 with node 3. */
#define NODES 4
byte nodeOf[4] = { 0, 0, 3, 2 };
byte intentOf[4] = { 0, 7, 14, 14 };
byte nodesNeeded[4] = { 0, 2, 2, 2 };
#elif defined(TWO_ZONES)
/* Zones of two nodes, with both as the write quorum and either as a fence quorum. The partition leaves and comes back. */
#define NODES 4
byte nodeOf[4] = { 0, 0, 2, 1 };
byte intentOf[4] = { 0, 3, 12, 3 };
byte nodesNeeded[4] = { 0, 2, 2, 2 };
#endif

#include "paxos.pml"

proctype leaderSteps(byte t) {
  do
  :: startElection() :: maybeWin() :: becomeLeader() :: propose(t)
  od
}

init {
  atomic {
    readFlaw();
    leadFirst();
    run leaderSteps(1); run leaderSteps(2); run leaderSteps(3); run faults();
    runNodes()
  }
}
