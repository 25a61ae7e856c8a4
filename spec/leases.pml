/*
 * Read leases: those between nodes (rule 17, node-leases.ts) mixed with those that have a length (rule 10, read-leases.ts),
 * with restarts and handoffs. The property: no term holds a lease once a higher ballot has won.
 *
 * Term 1 is node 0's. Each later term goes to any node, by an election or by a handoff from the term before. All have one intent.
 *
 * There is one clock. Each time is stored as the ticks that are left, and a lease lasts LEASE ticks. An answer arrives at once or
 * is lost. That covers late answers too: a late one leaves a leader with what it would have had in one of those two cases.
 */
#include "common.pml"

#define EPOCH_KEPT_AFTER_LAPSE 1      /* An epoch whose support has run out is not ended. */
#define SUPPORT_NOT_AWAITED 2         /* A promise does not wait for the support. */
#define SUPPORT_FORGOTTEN 3           /* A node does not wait after a restart. */
#define LATE_MESSAGE_RESETS_HOLDER 4  /* A late proposal from before a handoff changes the holder. */
#define HOLDER_FORGOTTEN 5            /* The holder is not on disk. */
#define ANY_EPOCH_COUNTED 6           /* A leader counts an acknowledgement under whichever epoch is supported. */
#define GRANT_NOT_AWAITED 7           /* A promise does not wait for a grant with a length. */
#define EPOCH_OUTLIVES_RESTART 8      /* A restarted node gives its epochs the numbers that they had before. */
#define WAITS_FOR_LATER_SUPPORT 9     /* A promise also waits for support that is given later. This breaks only progress. */

#define NODES 3
#if defined(THREE_REPLICAS)
#define INTENT 7
#define NODES_NEEDED 2
#elif defined(ONE_REPLICA)
/* Node 2 stands for the replica that a write quorum and a fence quorum share. */
#define INTENT 4
#define NODES_NEEDED 1
#endif

/* Nodes, starts and epochs that are stored count from 1, so that 0 is none. */
typedef Given { byte boot; byte epoch; byte left; byte earlierLeft; byte lastEpoch };
typedef Received { byte epoch; byte left };

typedef Node {
  /* On disk. */
  byte boot;
  byte promise;
  byte holder;       /* A term. Terms are numbered in their order. */
  byte holderBoot;
  /* In memory: `NodeLeases`, by peer, */
  Given given[NODES];
  Received received[NODES];
  /* and `LeaseGrants`. */
  byte grantedTo;
  byte grantLeft;
  byte earlierLeft;
  bool isWaiting     /* Whether the promise is still to be sent. */
};
Node node[NODES];
#define NODE node[a]

mtype = { candidate, relinquished, leading, stopped };

typedef Term {
  mtype role;
  byte leader;
  byte ballot;
  byte promised;
  bool sentPrepare;  /* Each request that was sent can arrive at any later time, any number of times, or never. */
  bool sentAccept;
  byte epoch[NODES]; /* `Grant`, by acceptor. */
  byte grantLeft[NODES]
};
Term term[TERMS + 1];
#define TERM term[t]

byte highestWon = 1;
byte faultsLeft = FAULTS;

/* ---- The property ---- */

#define SUPPORT(t, a) node[term[t].leader].received[a]
#define IS_SUPPORTED(t, a) \
  (term[t].epoch[a] != 0 && SUPPORT(t, a).left > 0 && (term[t].epoch[a] == SUPPORT(t, a).epoch || flaw == ANY_EPOCH_COUNTED))
#define VOTES(t, a) (IN(a, INTENT) && (a == term[t].leader || term[t].grantLeft[a] > 0 || IS_SUPPORTED(t, a)))
#define HOLDS_LEASE(t) (term[t].role == leading && VOTES(t, 0) + VOTES(t, 1) + VOTES(t, 2) >= NODES_NEEDED)

inline checkReads() {
  for (i : 1 .. TERMS) {
    if
    :: HOLDS_LEASE(i) ->
       assert(term[i].ballot >= highestWon); /* No stale read. */
       when(IS_SUPPORTED(i, 2), witness(read_under_epoch));
       when(term[i].grantLeft[2] > 0, witness(read_under_grant));
       when(i > 1 && term[i].ballot == 1, witness(read_after_handoff))
    :: else -> skip
    fi
  }
  i = 0
}

/* ---- Support between nodes: node-leases.ts ---- */

#define GIVEN(n) node[a].given[n]
#define HAS_LED(n, u) (u <= TERMS && term[u].sentAccept && term[u].leader == n)
#define ASKS_FOR_SUPPORT(n) (n != a && (HAS_LED(n, 1) || HAS_LED(n, 2) || HAS_LED(n, 3)))

inline nextEpoch(n) {
  GIVEN(n).lastEpoch++; GIVEN(n).epoch = GIVEN(n).lastEpoch
}

/* A heartbeat from start `start` of node `n` reaches node `a`. */
inline handleRequest(n, start, isHeard) {
  d_step {
    ASKS_FOR_SUPPORT(n) && start > 0 && start >= GIVEN(n).boot ->
    if
    :: start > GIVEN(n).boot ->
       GIVEN(n).earlierLeft = MAX(GIVEN(n).left, GIVEN(n).earlierLeft); GIVEN(n).boot = start; nextEpoch(n)
    :: else -> skip
    fi;
    GIVEN(n).left = LEASE;
    printf("node %d supports node %d under epoch %d\n", a, n, GIVEN(n).epoch);
    when(isHeard, node[n].received[a].epoch = GIVEN(n).epoch; node[n].received[a].left = LEASE; checkReads())
  }
}

/* The last heartbeat of a start that has stopped gives its support up. */
inline release(n) {
  d_step { GIVEN(n).left > 0 && GIVEN(n).boot < node[n].boot -> GIVEN(n).left = 0; witness(support_released) }
}

inline endEpoch(n, start) {
  if
  :: GIVEN(n).boot == 0 -> skip
  :: start < GIVEN(n).boot -> NODE.earlierLeft = MAX(NODE.earlierLeft, GIVEN(n).earlierLeft)
  :: else ->
     when(GIVEN(n).left > 0 || flaw != EPOCH_KEPT_AFTER_LAPSE, nextEpoch(n));
     when(flaw != SUPPORT_NOT_AWAITED, NODE.earlierLeft = MAX(NODE.earlierLeft, MAX(GIVEN(n).left, GIVEN(n).earlierLeft)))
  fi
}

/* An election in another partition ends the epoch that all share. */
inline endEpochElsewhere(n) {
  d_step { !isCalm && faultsLeft > 0 && GIVEN(n).boot != 0 -> faultsLeft--; nextEpoch(n) }
}

/* ---- The acceptor: acceptor.ts ---- */

inline stepDown(u) {
  term[u].role = stopped; term[u].promised = 0;
  for (j : 0 .. NODES - 1) { term[u].epoch[j] = 0; term[u].grantLeft[j] = 0 }
  j = 0
}

/* Ends the roles of node `n` that have a ballot below `limit`. */
inline stepDownAt(n, limit) {
  for (i : 1 .. TERMS) {
    when((term[i].role == leading || term[i].role == candidate) && term[i].leader == n && term[i].ballot < limit, stepDown(i))
  }
  i = 0
}
#define ANY_BALLOT 99

inline raisePromise(n) {
  when(node[n].promise < TERM.ballot, node[n].promise = TERM.ballot; node[n].isWaiting = false; stepDownAt(n, TERM.ballot))
}

inline grantEpoch(n, isSupported) {
  if
  :: t > node[n].holder || (t == node[n].holder && isSupported && node[n].given[TERM.leader].boot != node[n].holderBoot) ||
     flaw == LATE_MESSAGE_RESETS_HOLDER ->
     node[n].holder = (isSupported -> t : 0);
     node[n].holderBoot = (isSupported -> node[n].given[TERM.leader].boot : 0)
  :: else -> skip
  fi
}

inline grant() {
  when(NODE.grantedTo != TERM.leader + 1,
       NODE.earlierLeft = MAX(NODE.earlierLeft, NODE.grantLeft); NODE.grantedTo = TERM.leader + 1);
  NODE.grantLeft = LEASE
}

/* A node notes a lapse of its support only at its next tick. So it may name an epoch just after one. */
inline accept(isSupported, isHeard) {
  d_step {
    TERM.sentAccept && a != TERM.leader && NODE.promise <= TERM.ballot &&
    (isSupported -> GIVEN(TERM.leader).boot != 0 : GIVEN(TERM.leader).left == 0) ->
    raisePromise(a);
    grantEpoch(a, isSupported);
    when(!isSupported, grant());
    printf("node %d accepts from term %d, under epoch %d\n", a, t, (isSupported -> GIVEN(TERM.leader).epoch : 0));
    if
    :: isHeard && TERM.role == leading && isSupported -> TERM.epoch[a] = GIVEN(TERM.leader).epoch
    :: isHeard && TERM.role == leading && !isSupported -> TERM.grantLeft[a] = LEASE
    :: else -> skip
    fi;
    checkReads()
  }
}

#define HAS_HAD_LEADER (NODE.holder != 0 && TERM.ballot <= term[NODE.holder].ballot)
#define IS_WANTED (TERM.role == candidate && !IN(a, TERM.promised))

inline handlePrepare() {
  d_step {
    TERM.sentPrepare && NODE.promise <= TERM.ballot && !HAS_HAD_LEADER && (!isCalm || (IS_WANTED && !NODE.isWaiting)) ->
    raisePromise(a);
    printf("node %d records the promise to term %d\n", a, t);
    if
    :: NODE.holder != 0 && term[NODE.holder].leader != TERM.leader ->
       endEpoch(term[NODE.holder].leader, NODE.holderBoot);
       NODE.holder = 0; NODE.holderBoot = 0;
       when(NODE.earlierLeft > 0, witness(promise_held_for_lease))
    :: else -> skip
    fi;
    NODE.isWaiting = true
  }
}

#define MUST_WAIT \
  (NODE.earlierLeft > 0 || (NODE.grantLeft > 0 && NODE.grantedTo != TERM.leader + 1 && flaw != GRANT_NOT_AWAITED) || \
   (flaw == WAITS_FOR_LATER_SUPPORT && GIVEN(0).left > 0))

inline maybePromise() {
  d_step {
    IS_WANTED && NODE.isWaiting && NODE.promise == TERM.ballot && !HAS_HAD_LEADER && !MUST_WAIT ->
    NODE.isWaiting = false;
    TERM.promised = TERM.promised | SET(a);
    printf("node %d sends its promise to term %d\n", a, t)
  }
}

/* A partition may be unloaded once it has no wait that only its memory knows of. The node's support goes on. */
inline unload() {
  d_step {
    !isCalm && NODE.grantLeft == 0 && NODE.earlierLeft == 0 && (NODE.isWaiting || flaw == HOLDER_FORGOTTEN) ->
    NODE.isWaiting = false;
    when(flaw == HOLDER_FORGOTTEN, NODE.holder = 0; NODE.holderBoot = 0);
    printf("node %d unloads the partition\n", a)
  }
}

inline restart() {
  d_step {
    !isCalm && faultsLeft > 0 ->
    faultsLeft--;
    NODE.boot++;
    stepDownAt(a, ANY_BALLOT);
    for (i : 1 .. TERMS) { when(term[i].role == relinquished && term[i].leader == a, stepDown(i)) }
    for (i : 0 .. NODES - 1) {
      GIVEN(i).boot = 0; GIVEN(i).epoch = 0; GIVEN(i).left = 0; GIVEN(i).earlierLeft = 0;
      when(flaw == EPOCH_OUTLIVES_RESTART, GIVEN(i).lastEpoch = 0);
      NODE.received[i].epoch = 0; NODE.received[i].left = 0
    }
    i = 0;
    NODE.grantedTo = 0; NODE.grantLeft = 0; NODE.isWaiting = false;
    NODE.earlierLeft = (IN(a, INTENT) && NODE.promise > 0 && flaw != SUPPORT_FORGOTTEN -> LEASE : 0);
    printf("node %d restarts\n", a)
  }
}

/* ---- Terms: paxos-node.ts ---- */

#ifdef PROGRESS
#define MAY_BEGIN (isCalm == (t == TERMS))
#else
#define MAY_BEGIN true
#endif
#define IS_NEXT (TERM.role == 0 && term[t - 1].role != 0 && MAY_BEGIN)

/* A node has one role, so it stops leading before it runs. */
inline startElection(n) {
  d_step {
    IS_NEXT ->
    stepDownAt(n, ANY_BALLOT);
    TERM.role = candidate; TERM.leader = n; TERM.ballot = t; TERM.sentPrepare = true;
    printf("node %d runs for term %d\n", n, t)
  }
}

/* The last term ends no other's lease by leading, so it need not. */
inline becomeLeader() {
  if
  :: node[TERM.leader].promise <= TERM.ballot && t < TERMS ->
     stepDownAt(TERM.leader, ANY_BALLOT);
     TERM.role = leading; TERM.sentAccept = true;
     when(IN(TERM.leader, INTENT), raisePromise(TERM.leader); grantEpoch(TERM.leader, false))
  :: else -> stepDown(t)
  fi;
  checkReads()
}

inline maybeWin() {
  d_step {
    TERM.role == candidate && COUNT(TERM.promised) > COUNT(INTENT) - NODES_NEEDED ->
    printf("term %d wins\n", t);
    when(term[1].role == leading, witness(election_beside_live_leader));
    highestWon = MAX(highestWon, TERM.ballot); TERM.promised = 0;
    becomeLeader()
  }
}

inline relinquish(n) {
  d_step {
    IS_NEXT && t < TERMS && term[t - 1].role == leading ->
    stepDown(t - 1);
    TERM.role = relinquished; TERM.leader = n; TERM.ballot = term[t - 1].ballot;
    printf("term %d is handed to node %d\n", t, n)
  }
}

inline handleRelinquish() {
  d_step { !isCalm && TERM.role == relinquished -> becomeLeader() }
}

/* ---- Processes ---- */

#define lessen(x) x = x - (x > 0)

proctype clock() {
  do
  :: d_step {
       for (i : 0 .. NODES - 1) {
         lessen(node[i].grantLeft); lessen(node[i].earlierLeft);
         when(node[i].grantLeft == 0, node[i].grantedTo = 0);
         for (j : 0 .. NODES - 1) {
           lessen(node[i].given[j].left); lessen(node[i].given[j].earlierLeft); lessen(node[i].received[j].left);
           when(node[i].received[j].left == 0, node[i].received[j].epoch = 0)
         }
         for (j : 1 .. TERMS) { lessen(term[j].grantLeft[i]) }
       }
       i = 0; j = 0;
       printf("time passes\n")
     }
  od
}

proctype supportSteps(byte a; byte n) {
  do
  :: handleRequest(n, node[n].boot, true) :: handleRequest(n, node[n].boot, false)
  :: handleRequest(n, node[n].boot - 1, false)
  :: release(n) :: endEpochElsewhere(n)
  od
}

proctype acceptorSteps(byte t; byte a) {
  do
  :: accept(true, true) :: accept(true, false) :: accept(false, true) :: accept(false, false)
  :: handlePrepare() :: maybePromise()
  od
}

proctype termSteps(byte t) {
  do
  :: startElection(0) :: startElection(1) :: startElection(2) :: maybeWin()
  :: relinquish(0) :: relinquish(1) :: relinquish(2) :: handleRelinquish()
  od
}

proctype faults(byte a) {
  do
  :: restart() :: unload()
#ifdef PROGRESS
  :: d_step { !isCalm && a == 0 && term[TERMS - 1].role != 0 -> isCalm = true }
#endif
  od
}

#ifdef PROGRESS
/* The last candidate wins, although the old leaders go on with their heartbeats and proposals. It needs weak fairness. */
ltl progress { [] (isCalm -> <> (highestWon == TERMS)) }
#endif

init {
  atomic {
    readFlaw();
    term[1].role = leading; term[1].ballot = 1; term[1].sentAccept = true;
    when(IN(0, INTENT), node[0].promise = 1);
    for (i : 0 .. NODES - 1) {
      node[i].boot = 1;
      run faults(i);
      for (j : 0 .. NODES - 1) { when(IN(i, INTENT) && j != i, run supportSteps(i, j)) }
      for (j : 1 .. TERMS) { when(IN(i, INTENT), run acceptorSteps(j, i)) }
    }
    for (j : 2 .. TERMS) { run termSteps(j) }
    run clock();
    i = 0; j = 0
  }
}
