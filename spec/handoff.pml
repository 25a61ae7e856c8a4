/*
 * Handoffs and hops (rules 7 and 8, handoff.ts), beside a candidate that runs at any time. The other steps are in `paxos.pml`.
 *
 * A term with a predecessor is handed over by that term. It is a hop if its ballot is another. The last term is the candidate's.
 */
#if defined(SAME_BALLOT)
/* Node 0 hands its ballot to node 1. */
#define TERMS 3
#define NODES 3
byte predecessorOf[4] = { 0, 0, 1, 0 };
byte nodeOf[4] = { 0, 0, 1, 2 };
byte ballotOf[4] = { 0, 1, 1, 2 };
byte roundOf[4] = { 0, 1, 2, 0 };
byte intentOf[4] = { 0, 7, 7, 0 };
byte nodesNeeded[4] = { 0, 2, 2, 0 };
#elif defined(HOP)
/* Node 0 hands the next hop to node 3, which takes its place among the three replicas. */
#define TERMS 3
#define NODES 4
byte predecessorOf[4] = { 0, 0, 1, 0 };
byte nodeOf[4] = { 0, 0, 3, 2 };
byte ballotOf[4] = { 0, 1, 2, 3 };
byte roundOf[4] = { 0, 1, 1, 2 };
byte intentOf[4] = { 0, 7, 14, 7 };
byte nodesNeeded[4] = { 0, 2, 2, 2 };
#elif defined(UNDONE_HOP)
/* Node 0 moves to another zone of two nodes, or gives that move up and hands one more hop to itself. */
#define TERMS 4
#define NODES 4
byte predecessorOf[5] = { 0, 0, 1, 1, 0 };
byte nodeOf[5] = { 0, 0, 2, 0, 1 };
byte ballotOf[5] = { 0, 1, 2, 3, 4 };
byte roundOf[5] = { 0, 1, 1, 1, 2 };
byte intentOf[5] = { 0, 3, 12, 3, 3 };
byte nodesNeeded[5] = { 0, 2, 2, 2, 2 };
#endif

#include "paxos.pml"

#define TOKEN_REUSED 11       /* A successor takes `relinquish` without a token, as in the paper. */
#define LEADER_GOES_ON 12     /* The leader still proposes after it has sent `relinquish`. */
#define OPEN_SLOTS_DROPPED 13 /* `relinquish` leaves the open slots out. */
#define HOP_NOT_DECLARED 14   /* The replicas change without the electorate's knowledge. */

#define OLD term[predecessorOf[t]]
#define TOKENS 2

typedef Handoff {
  byte tokensMade;
  byte pending;     /* The successor's token, which is only in its memory. */
  byte sentClaims;  /* A set of tokens. */
  bool sentInvite;
  byte token;       /* `relinquish`: its token, or 0 until it is sent, */
  byte chosen;      /* and its term and open slots. */
  byte open[3];
  bool hasRestarted
};
Handoff handoff[TERMS + 1];
#define HANDOFF handoff[t]

/* A leader has one handoff at a time, so a new one gives up the one before. Its hops only rise. */
inline beginHandoff() {
  d_step {
    ACTS && predecessorOf[t] != 0 && TERM.role == 0 && OLD.role == leading &&
    (predecessorOf[t + 1] != predecessorOf[t] || term[t + 1].role == 0) ->
    when(predecessorOf[t - 1] == predecessorOf[t] && term[t - 1].role != 0, stepDown(t - 1); witness(move_given_up));
    if
    :: BALLOT == ballotOf[predecessorOf[t]] || flaw == HOP_NOT_DECLARED -> TERM.role = handingOver; HANDOFF.sentInvite = true
    :: else -> TERM.role = declaring; TERM.sentDeclare = true
    fi;
    printf("node %d begins to hand ballot %d to node %d\n", nodeOf[predecessorOf[t]], BALLOT, nodeOf[t])
  }
}

inline finishDeclare() {
  d_step {
    ACTS && predecessorOf[t] != 0 && TERM.role == declaring && HAS_ELECTORATE_QUORUM(TERM.granted) ->
    TERM.role = handingOver; TERM.granted = 0; HANDOFF.sentInvite = true
  }
}

inline handleInvite() {
  d_step {
    ACTS && HANDOFF.sentInvite && HANDOFF.pending == 0 && HANDOFF.tokensMade < TOKENS ->
    HANDOFF.tokensMade++;
    HANDOFF.pending = HANDOFF.tokensMade;
    HANDOFF.sentClaims = HANDOFF.sentClaims | SET(HANDOFF.pending);
    printf("node %d claims the ballot with token %d\n", nodeOf[t], HANDOFF.pending)
  }
}

inline relinquish(claimed) {
  d_step {
    ACTS && TERM.role == handingOver && OLD.role == leading && IN(claimed, HANDOFF.sentClaims) ->
    when(flaw != LEADER_GOES_ON, stepDown(predecessorOf[t]));
    TERM.role = relinquished;
    HANDOFF.token = claimed; HANDOFF.sentClaims = 0; HANDOFF.chosen = OLD.chosen;
    for (i : OLD.chosen + 1 .. SLOTS) { when(flaw != OPEN_SLOTS_DROPPED, HANDOFF.open[i] = OLD.value[i]) }
    i = 0;
    printf("node %d relinquishes ballot %d\n", nodeOf[predecessorOf[t]], BALLOT)
  }
}

inline handleRelinquish() {
  d_step {
    ACTS && HANDOFF.token != 0 &&
    (flaw == TOKEN_REUSED -> TERM.role == relinquished || TERM.role == stopped : HANDOFF.token == HANDOFF.pending) ->
    HANDOFF.pending = 0;
    TERM.role = leaderElect; TERM.hasBallot = true;
    TERM.chosen = HANDOFF.chosen; TERM.value[1] = HANDOFF.open[1]; TERM.value[2] = HANDOFF.open[2];
    printf("node %d takes ballot %d\n", nodeOf[t], BALLOT);
    when(TERM.value[1] != 0, witness(open_slot_handed_over));
    when(term[TERMS].hasBallot, witness(handoff_after_election));
    assert(KEEPS_CHOSEN(t, 1) && KEEPS_CHOSEN(t, 2))
  }
}

inline restartSuccessor() {
  d_step {
    !isCalm && !HANDOFF.hasRestarted && (HANDOFF.pending != 0 || TERM.role == leading) && predecessorOf[t] != 0 ->
    HANDOFF.hasRestarted = true; HANDOFF.pending = 0;
    when(TERM.hasBallot, stepDown(t));
    printf("node %d restarts\n", nodeOf[t])
  }
}

/* After a restart a node would have other values to propose. */
#define NEW_VALUE (t + 10 * HANDOFF.hasRestarted)

proctype leaderSteps(byte t) {
  do
  :: startElection() :: maybeWin() :: becomeLeader() :: propose(NEW_VALUE)
  :: beginHandoff() :: finishDeclare() :: handleInvite() :: relinquish(1) :: relinquish(2) :: handleRelinquish()
  :: restartSuccessor()
  od
}

init {
  atomic {
    readFlaw();
    leadFirst();
    for (i : 1 .. TERMS) { run leaderSteps(i) }
    run faults();
    runNodes()
  }
}
