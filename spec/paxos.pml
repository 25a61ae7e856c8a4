/*
 * Elections, replication and the collection of intents (rules 1, 2, 4, 5, 6 and 18). `elections.pml` and `handoff.pml`
 * each give these steps a cluster to run on.
 *
 * Each step belongs to a term `t`: it is a step of that term's candidate or leader, or the handling of one of its messages
 * by elector `e` or acceptor `a`. Ballots are numbered from 1 in their order, and 0 is none. A value is named after the term
 * that first proposed it.
 */
#include "common.pml"

#define PAPER_COLLECTION 1     /* Collects once one node has received a proposal, as in section 4.3.4. */
#define COLLECTS_ON_WINNING 2  /* Collects straight after the election, which that section offers as an optimization. */
#define NO_EXPANSION 3         /* Asks only the replicas of the latest intent. */
#define SMALL_FENCE 4          /* Takes one promise too few. */
#define ADOPTS_LOWEST 5        /* Adopts the value with the lowest ballot. */
#define KEEPS_ONE_ALIKE 6      /* An elector keeps only the latest ballot of a set of replicas. */
#define FIRST_INTENT_UNKNOWN 7 /* An elector always begins with no intent. */
#define PROMISE_NOT_SYNCED 8   /* An acceptor answers, and restarts before its promise is on disk. */
#define DROP_FORGETS_PROMISE 9 /* A dropped copy takes its promise with it. */
#define NO_CATCH_UP 10         /* Nobody fetches chosen values. This breaks only progress. */

/*
 * A step whose only effect is to raise an acceptor's promise can only make it refuse later messages, and those may be lost
 * anyway. Such steps, like a `prepare` whose answer is lost, are searched only if EVERY_STEP is set.
 */
#ifndef EVERY_STEP
#define EVERY_STEP 0
#endif
#define ONLY_RAISES_PROMISE(a) (EVERY_STEP && !isCalm && acceptor[a].promise < BALLOT)

/* With APPLIES at 0, replicas keep their slots open, and only a new leader fetches chosen values. That saves states. */
#ifndef APPLIES
#define APPLIES 1
#endif

#define NO_OP 99
#define BALLOT ballotOf[t]
#define INTENT intentOf[BALLOT]
#define HAS_WRITE_QUORUM(b, set) (COUNT((set) & intentOf[b]) >= nodesNeeded[b])
#define HAS_FENCE_QUORUM(b, set) (COUNT((set) & intentOf[b]) + (flaw == SMALL_FENCE) > COUNT(intentOf[b]) - nodesNeeded[b])
#define HAS_ELECTORATE_QUORUM(set) (2 * COUNT(set) > ELECTORS)
#define BELOW(b) (SET(b) - 1)

/* `intents` is a set of ballots. An elector whose promise is 0 has not been asked yet. */
typedef DeclaredIntents { byte promise; byte floor; byte intents };
DeclaredIntents elector[ELECTORS];

/* All is on disk but `applied`, of which the disk has `saved`. Slots count from 1. */
typedef Acceptor { byte promise; byte applied; byte saved; byte ballot[3]; byte value[3] };
Acceptor acceptor[NODES];

mtype = { declaring, preparing, leaderElect, leading, stopped, handingOver, relinquished };

typedef Term {
  mtype role;       /* 0 until the term begins. */
  byte granted;     /* The electors that have answered its present poll. */
  byte floor;       /* Their highest GC ballot, */
  byte earlier;     /* and their intents. */
  byte promised;    /* The acceptors whose promises it has. */
  byte highest[3];  /* For each slot, the highest ballot in those promises. */
  byte value[3];    /* For each slot, the value that it adopts or proposes. */
  byte matched[3];  /* For each slot, the acceptors that have acknowledged all up to it. */
  byte chosen;
  byte lastInheritedSlot;
  bool hasBallot;   /* Whether it has won, or been handed its ballot. */
  /* The requests that it has sent. Each can arrive at any later time, any number of times, or never. */
  bool sentDeclare;
  bool sentPrepare;
  bool sentAccept;
  bool sentRaiseFloor;
  bool sentDrop
};
Term term[TERMS + 1];
#define TERM term[t]

/* Only the properties and `learn` read these: each slot's chosen value, and the lowest ballot that chose it. */
byte chosenValue[3], chosenBallot[3];

/* Once the faults have ended, the last term is alone, its answers arrive, and these nodes stay down. */
byte downElectors, downAcceptors;
#define ACTS (!isCalm || t == TERMS)
#define ELECTOR_ACTS(e) (ACTS && !IN(e, downElectors))
#define ACCEPTOR_ACTS(a) (ACTS && !IN(a, downAcceptors))

/* A term that has won or been handed a ballot has every value that a lower ballot chooses, so collection loses none. */
#define KEEPS_CHOSEN(u, s) \
  (chosenValue[s] == 0 || chosenBallot[s] >= ballotOf[u] || s <= term[u].chosen || term[u].value[s] == chosenValue[s])

/* ---- What a candidate or leader does with an answer: leader-election.ts, replication.ts and intent-gc.ts ---- */

inline expand() {
  if
  :: HAS_ELECTORATE_QUORUM(TERM.granted) ->
     do
     :: flaw == NO_EXPANSION && COUNT(TERM.earlier) > 1 -> TERM.earlier = TERM.earlier & (TERM.earlier - 1)
     :: else -> break
     od;
     TERM.role = preparing; TERM.granted = 0; TERM.floor = 0;
     for (i : 1 .. BALLOT) { when(IN(i, TERM.earlier), printf("ballot %d must fence the intent of ballot %d\n", BALLOT, i)) }
     i = 0
  :: else -> skip
  fi
}

#define LAST_SLOT (TERM.value[2] != 0 -> 2 : MAX(TERM.chosen, (TERM.value[1] != 0)))

inline maybeCommit() {
  do
  :: TERM.chosen < LAST_SLOT && HAS_WRITE_QUORUM(BALLOT, TERM.matched[TERM.chosen + 1]) ->
     TERM.chosen++;
     i = TERM.chosen;
     printf("ballot %d has chosen value %d for slot %d\n", BALLOT, TERM.value[i], i);
     assert(chosenValue[i] == 0 || chosenValue[i] == TERM.value[i]); /* One value for a slot. */
     when(chosenValue[i] == 0 || BALLOT < chosenBallot[i], chosenBallot[i] = BALLOT);
     chosenValue[i] = TERM.value[i];
     for (j : 1 .. TERMS) { assert(!term[j].hasBallot || KEEPS_CHOSEN(j, i)) }
     i = 0; j = 0
  :: else -> break
  od
}

#define HAS_INHERITED_ON_QUORUM (TERM.lastInheritedSlot == 0 || HAS_WRITE_QUORUM(BALLOT, TERM.matched[TERM.lastInheritedSlot]))
#define IS_SAFE_TO_COLLECT \
  (flaw == PAPER_COLLECTION -> TERM.matched[1] != 0 : flaw == COLLECTS_ON_WINNING || HAS_INHERITED_ON_QUORUM)
#define MUST_COLLECT (BALLOT > 1 && !TERM.sentRaiseFloor)

inline maybeCollect() {
  when(MUST_COLLECT && IS_SAFE_TO_COLLECT,
       TERM.sentRaiseFloor = true; TERM.lastInheritedSlot = 0; printf("ballot %d becomes the GC ballot\n", BALLOT))
}

inline finishCollect() {
  when(HAS_ELECTORATE_QUORUM(TERM.granted), TERM.sentDrop = true; TERM.granted = 0)
}

inline stepDown(u) {
  term[u].role = stopped;
  term[u].granted = 0; term[u].matched[1] = 0; term[u].matched[2] = 0; term[u].lastInheritedSlot = 0
}

/* ---- The elector: elector.ts ---- */

/* The electors are all alike, so states that differ only in their order are made equal by sorting them. */
#define GRANTS(e, u) (u <= TERMS && IN(e, term[u].granted))
#define RANK(e) \
  (((elector[e].promise * 8 + elector[e].floor) * 32 + elector[e].intents) * 8 + GRANTS(e, 2) + 2 * GRANTS(e, 3) + 4 * GRANTS(e, 4))
#define swap(x, y) j = x; x = y; y = j

inline order(x, y) {
  if
  :: !isCalm && RANK(x) < RANK(y) ->
     swap(elector[x].promise, elector[y].promise);
     swap(elector[x].floor, elector[y].floor);
     swap(elector[x].intents, elector[y].intents);
     for (i : 2 .. TERMS) { when(GRANTS(x, i) != GRANTS(y, i), term[i].granted = term[i].granted ^ (SET(x) | SET(y))) }
     i = 0; j = 0
  :: else -> skip
  fi
}

inline sortElectors() {
#if ELECTORS == 3
  order(0, 1); order(1, 2); order(0, 1);
#endif
  skip
}

/* An elector begins with the first leader's intent, unless its view already names a later ballot. */
inline firstIntentsOf(e, hasLaterView) {
  if
  :: elector[e].promise == 0 && hasLaterView -> witness(elector_begins_without_first_intent)
  :: elector[e].promise == 0 && !hasLaterView && flaw != FIRST_INTENT_UNKNOWN ->
     elector[e].promise = 1; elector[e].floor = 1; elector[e].intents = SET(1)
  :: else -> skip
  fi
}
#define HAS_LED(u) (u <= TERMS && ballotOf[u] > 1 && term[u].sentAccept)
#define MAY_HAVE_LATER_VIEW(e) (elector[e].promise == 0 && (HAS_LED(2) || HAS_LED(3) || HAS_LED(4)))

#define AWAITS_INTENTS(e) (TERM.role == declaring && !IN(e, TERM.granted))

inline recordIntent(e, hasLaterView, isHeard) {
  d_step {
    ELECTOR_ACTS(e) && TERM.sentDeclare && elector[e].promise <= BALLOT && (!hasLaterView || MAY_HAVE_LATER_VIEW(e)) &&
    (isHeard -> AWAITS_INTENTS(e) : !isCalm && elector[e].promise < BALLOT) ->
    firstIntentsOf(e, hasLaterView);
    if
    :: !IN(BALLOT, elector[e].intents) ->
       /* Of the earlier ballots with the same intent, only the latest is kept. */
       for (i : 1 .. BALLOT - 1) {
         if
         :: IN(i, elector[e].intents) && intentOf[i] == INTENT && nodesNeeded[i] == nodesNeeded[BALLOT] ->
            elector[e].intents = elector[e].intents & ~SET(j) & ~(flaw == KEEPS_ONE_ALIKE -> SET(i) : 0);
            j = i
         :: else -> skip
         fi
       }
       elector[e].intents = elector[e].intents | SET(BALLOT);
       elector[e].promise = BALLOT;
       i = 0; j = 0
    :: else -> skip
    fi;
    printf("elector %d records the intent of ballot %d\n", e, BALLOT);
    if
    :: isHeard && predecessorOf[t] != 0 -> TERM.granted = TERM.granted | SET(e) /* A hop asks for no promises. */
    :: isHeard && predecessorOf[t] == 0 ->
       TERM.granted = TERM.granted | SET(e);
       TERM.floor = MAX(TERM.floor, elector[e].floor);
       TERM.earlier = (TERM.earlier | elector[e].intents) & BELOW(BALLOT) & ~BELOW(TERM.floor);
       expand()
    :: else -> skip
    fi;
    sortElectors()
  }
}

#define AWAITS_FLOOR(e) (TERM.role == leading && !TERM.sentDrop && !IN(e, TERM.granted))

inline collectIntents(e) {
  d_step {
    ELECTOR_ACTS(e) && TERM.sentRaiseFloor && (elector[e].floor < BALLOT || AWAITS_FLOOR(e)) ->
    elector[e].floor = MAX(elector[e].floor, BALLOT);
    elector[e].promise = MAX(elector[e].promise, BALLOT);
    elector[e].intents = elector[e].intents & ~BELOW(BALLOT);
    when(AWAITS_FLOOR(e), TERM.granted = TERM.granted | SET(e); finishCollect());
    printf("elector %d removes the intents below ballot %d\n", e, BALLOT);
    sortElectors()
  }
}

/* ---- The acceptor: acceptor.ts and log.ts ---- */

#define HAS_SLOT(a, s) (s <= acceptor[a].applied || acceptor[a].ballot[s] == BALLOT)
#define MATCHES(a, s) (HAS_SLOT(a, 1) && HAS_SLOT(a, s))
#define IS_AWAITED(s) (s > TERM.chosen || (MUST_COLLECT && s == TERM.lastInheritedSlot))
#define AWAITS_ACCEPTED(a, s) (TERM.role == leading && s <= SLOTS && IS_AWAITED(s) && !IN(a, TERM.matched[s]))
#define TAKES_PROPOSALS(a) (ACCEPTOR_ACTS(a) && TERM.sentAccept && IN(a, INTENT) && acceptor[a].promise <= BALLOT)

inline checkpoint(a) {
  acceptor[a].saved = acceptor[a].applied;
  for (i : 1 .. acceptor[a].saved) { acceptor[a].ballot[i] = 0 }
  i = 0
}

/* A leader steps down in the step in which its own node promises a higher ballot. */
inline raisePromise(a) {
  if
  :: acceptor[a].promise < BALLOT ->
     checkpoint(a);
     acceptor[a].promise = BALLOT;
     for (i : 1 .. TERMS) { when(nodeOf[i] == a && ballotOf[i] < BALLOT && term[i].role == leading, stepDown(i)) }
     i = 0
  :: else -> skip
  fi
}

inline acknowledge(a) {
  for (i : 1 .. SLOTS) { when(AWAITS_ACCEPTED(a, i) && MATCHES(a, i), TERM.matched[i] = TERM.matched[i] | SET(a)) }
  when(TERM.role == leading, maybeCommit(); maybeCollect());
  for (i : 1 .. SLOTS) { when(!IS_AWAITED(i), TERM.matched[i] = 0) }
  i = 0
}

/* Before it expands, a candidate asks the replicas that its view names, which may be those of any earlier ballot. */
#define IN_INTENT(a, b, ballots) (IN(b, ballots) && IN(a, intentOf[b]))
#define IN_ANY_INTENT(a, ballots) (IN_INTENT(a, 1, ballots) || IN_INTENT(a, 2, ballots) || IN_INTENT(a, 3, ballots))
#define IS_ASKED(a) (isCalm -> TERM.role == preparing && IN_ANY_INTENT(a, TERM.earlier) : IN_ANY_INTENT(a, BELOW(BALLOT)))
#define AWAITS_PROMISE(a) \
  ((TERM.role == declaring || TERM.role == preparing) && (!IN(a, TERM.promised) || acceptor[a].applied > TERM.chosen))
#define IS_BETTER(b, than) (flaw == ADOPTS_LOWEST -> b > 0 && (than == 0 || b < than) : b > than)

inline handlePrepare(a, isHeard) {
  d_step {
    ACCEPTOR_ACTS(a) && TERM.sentPrepare && IS_ASKED(a) && acceptor[a].promise <= BALLOT &&
    (isHeard -> AWAITS_PROMISE(a) : ONLY_RAISES_PROMISE(a)) ->
    when(flaw != PROMISE_NOT_SYNCED, raisePromise(a));
    printf("node %d promises ballot %d\n", a, BALLOT);
    if
    :: isHeard ->
       TERM.promised = TERM.promised | SET(a);
       TERM.chosen = MAX(TERM.chosen, acceptor[a].applied);
       for (i : 1 .. SLOTS) {
         if
         :: i <= TERM.chosen -> TERM.highest[i] = 0; TERM.value[i] = 0
         :: i > TERM.chosen && IS_BETTER(acceptor[a].ballot[i], TERM.highest[i]) ->
            TERM.highest[i] = acceptor[a].ballot[i]; TERM.value[i] = acceptor[a].value[i]
         :: else -> skip
         fi
       }
       i = 0
    :: else -> skip
    fi
  }
}

/* A proposal that is sent again is acknowledged from the stored one, so the two must be equal. */
#define DIFFERS(a, s) (acceptor[a].ballot[s] == BALLOT && acceptor[a].value[s] != TERM.value[s])

inline accept(a, s) {
  d_step {
    TAKES_PROPOSALS(a) && TERM.value[s] != 0 && (!HAS_SLOT(a, s) || DIFFERS(a, s)) ->
    raisePromise(a);
    assert(!DIFFERS(a, s)); /* A ballot proposes one value for a slot. */
    acceptor[a].ballot[s] = BALLOT;
    acceptor[a].value[s] = TERM.value[s];
    printf("node %d accepts value %d for slot %d under ballot %d\n", a, TERM.value[s], s, BALLOT);
    acknowledge(a)
  }
}

/* A proposal that brings nothing new still raises the promise, and is acknowledged. */
#define HAS_NEWS(a, s) (AWAITS_ACCEPTED(a, s) && MATCHES(a, s))

inline acceptEmpty(a) {
  d_step {
    TAKES_PROPOSALS(a) && (ONLY_RAISES_PROMISE(a) || HAS_NEWS(a, 1) || HAS_NEWS(a, 2)) ->
    raisePromise(a);
    printf("node %d acknowledges what it has under ballot %d\n", a, BALLOT);
    acknowledge(a)
  }
}

/* Applies the next slot if the leader calls it chosen, and the copy has it from this ballot or from an earlier hop of it. */
#define NEXT(a) (acceptor[a].applied + 1)

inline commit(a) {
  d_step {
    APPLIES && TAKES_PROPOSALS(a) && NEXT(a) <= TERM.chosen && acceptor[a].ballot[NEXT(a)] == acceptor[a].promise &&
    roundOf[acceptor[a].promise] == roundOf[BALLOT] ->
    acceptor[a].applied++;
    assert(acceptor[a].value[acceptor[a].applied] == chosenValue[acceptor[a].applied]); /* Only chosen values apply. */
    printf("node %d applies slot %d\n", a, acceptor[a].applied)
  }
}

/* Fetches a chosen value. While there are faults it may come in a late message, so no copy need still have it. */
#define IS_SOURCE(n, s) (n < NODES && !IN(n, downAcceptors) && acceptor[n].applied >= s)
#define HAS_SOURCE(s) (IS_SOURCE(0, s) || IS_SOURCE(1, s) || IS_SOURCE(2, s) || IS_SOURCE(3, s))

inline learn(a) {
  d_step {
    ACCEPTOR_ACTS(a) && NEXT(a) <= TERM.chosen && flaw != NO_CATCH_UP && (!isCalm || HAS_SOURCE(NEXT(a))) &&
    (TERM.sentAccept -> APPLIES && IN(a, INTENT) : TERM.role == leaderElect && a == nodeOf[t]) ->
    acceptor[a].applied++;
    acceptor[a].value[acceptor[a].applied] = chosenValue[acceptor[a].applied];
    checkpoint(a);
    printf("node %d fetches slot %d\n", a, acceptor[a].applied)
  }
}

#define HOLDS(n, s) (n < NODES && acceptor[n].value[s] == chosenValue[s])

inline dropCopy(a) {
  d_step {
    ACCEPTOR_ACTS(a) && TERM.sentDrop && !IN(a, INTENT) && acceptor[a].promise <= BALLOT &&
    (ONLY_RAISES_PROMISE(a) || acceptor[a].value[1] != 0 || acceptor[a].value[2] != 0) ->
    when(acceptor[a].value[1] != 0, witness(copy_dropped));
    raisePromise(a);
    when(flaw == DROP_FORGETS_PROMISE, acceptor[a].promise = 0);
    acceptor[a].applied = 0; acceptor[a].saved = 0;
    printf("node %d drops its copy\n", a);
    for (i : 1 .. SLOTS) {
      acceptor[a].ballot[i] = 0; acceptor[a].value[i] = 0;
      assert(chosenValue[i] == 0 || HOLDS(0, i) || HOLDS(1, i) || HOLDS(2, i) || HOLDS(3, i)) /* Some copy is left. */
    }
    i = 0
  }
}

/* A restart also ends the node's term. That needs no step, since any term may take no further step at any time. */
inline restart(a) {
  d_step {
    !isCalm && a < NODES && acceptor[a].applied > acceptor[a].saved ->
    acceptor[a].applied--;
    witness(restart_loses_applied_slot);
    printf("node %d restarts, and has applied %d slots\n", a, acceptor[a].applied)
  }
}

/* ---- The candidate: first-leader.ts and leader-election.ts ---- */

inline leadFirst() {
  term[1].role = leading; term[1].sentAccept = true
}

#ifdef PROGRESS
#define MAY_START (isCalm || t < TERMS)
#else
#define MAY_START true
#endif

inline startElection() {
  d_step {
    ACTS && TERM.role == 0 && predecessorOf[t] == 0 && MAY_START ->
    TERM.role = declaring; TERM.sentDeclare = true; TERM.sentPrepare = true;
    printf("node %d runs for ballot %d\n", nodeOf[t], BALLOT)
  }
}

#define IS_FENCED(b) (!IN(b, TERM.earlier) || HAS_FENCE_QUORUM(b, TERM.promised))

inline maybeWin() {
  d_step {
    ACTS && TERM.role == preparing && IS_FENCED(1) && IS_FENCED(2) && IS_FENCED(3) ->
    printf("ballot %d wins, with %d applied slots and value %d open in slot 1\n", BALLOT, TERM.chosen, TERM.value[1]);
    when(COUNT(TERM.earlier) > 1, witness(election_expanded));
    when(!IN(1, TERM.earlier) && chosenBallot[1] == 1, witness(value_outlives_its_intent));
    when(TERM.chosen == 0 && TERM.value[1] == 0 && TERM.value[2] != 0, TERM.value[1] = NO_OP; witness(gap_filled));
    assert(KEEPS_CHOSEN(t, 1) && KEEPS_CHOSEN(t, 2));
    TERM.role = leaderElect; TERM.hasBallot = true; TERM.earlier = 0; TERM.promised = 0; TERM.highest[1] = 0; TERM.highest[2] = 0
  }
}

/* ---- The leader: paxos-node.ts, replication.ts and intent-gc.ts ---- */


/* Unless LAST_LEADS is set, the last candidate stops once it has won. By then KEEPS_CHOSEN has checked what it would propose. */
#ifndef LAST_LEADS
#define LAST_LEADS 0
#endif

inline becomeLeader() {
  d_step {
    ACTS && TERM.role == leaderElect && acceptor[nodeOf[t]].applied >= TERM.chosen &&
    acceptor[nodeOf[t]].promise <= BALLOT && (t < TERMS || LAST_LEADS) ->
    TERM.role = leading; TERM.sentAccept = true; TERM.lastInheritedSlot = LAST_SLOT;
    printf("node %d leads under ballot %d\n", nodeOf[t], BALLOT);
    maybeCollect()
  }
}

inline propose(newValue) {
  d_step {
    ACTS && TERM.role == leading && LAST_SLOT < SLOTS ->
    i = LAST_SLOT + 1;
    TERM.value[i] = newValue;
    printf("ballot %d proposes value %d for slot %d\n", BALLOT, TERM.value[i], i);
    i = 0
  }
}

/* ---- Processes ---- */

proctype electorSteps(byte t; byte e) {
  do
  :: recordIntent(e, false, true) :: recordIntent(e, false, false)
  :: recordIntent(e, true, true) :: recordIntent(e, true, false)
  :: collectIntents(e)
  od
}

proctype acceptorSteps(byte t; byte a) {
  do
  :: handlePrepare(a, true) :: handlePrepare(a, false)
  :: accept(a, 1) :: accept(a, 2) :: acceptEmpty(a) :: commit(a) :: learn(a) :: dropCopy(a)
  od
}

inline runNodes() {
  for (i : 1 .. TERMS) {
    for (j : 0 .. ELECTORS - 1) { when(ballotOf[i] > 1, run electorSteps(i, j)) }
    for (j : 0 .. NODES - 1) { when(ballotOf[i] > 1 || IN(j, intentOf[1]), run acceptorSteps(i, j)) }
  }
  i = 0; j = 0
}

/* ---- Progress ---- */

#ifdef PROGRESS
#define IS_DONE(n) (n >= NODES || !IN(n, intentOf[ballotOf[TERMS]] & ~downAcceptors) || acceptor[n].applied == SLOTS)
#define IS_LEARNED (term[TERMS].sentDrop && IS_DONE(0) && IS_DONE(1) && IS_DONE(2) && IS_DONE(3))

/* Every slot is chosen, every replica that is up has applied it, and the earlier intents are collected. */
ltl progress { [] (isCalm -> <> IS_LEARNED) }

/* Ends the faults. Elector `e` and node `a` stay down, each unless the last candidate would then lack a quorum. */
inline endFaults(e, a) {
  d_step {
    !isCalm ->
    isCalm = true;
    downElectors = (ELECTORS > 1 -> SET(e) : 0);
    downAcceptors = (a != nodeOf[TERMS] && HAS_WRITE_QUORUM(ballotOf[TERMS], ~SET(a)) -> SET(a) : 0);
    for (i : 1 .. ballotOf[TERMS] - 1) { when(!HAS_FENCE_QUORUM(i, ~SET(a)), downAcceptors = 0) }
    i = 0
  }
}
#endif

proctype faults() {
  do
  :: restart(0) :: restart(1) :: restart(2)
#if NODES > 3
  :: restart(3)
#endif
#ifdef PROGRESS
  :: endFaults(0, 0) :: endFaults(0, 1) :: endFaults(0, 2) :: endFaults(0, 3)
  :: endFaults(1, 0) :: endFaults(1, 1) :: endFaults(1, 2) :: endFaults(1, 3)
  :: endFaults(2, 0) :: endFaults(2, 1) :: endFaults(2, 2) :: endFaults(2, 3)
#endif
  od
}
