/*
 * The move of the Leader Zone, called the electorate (rule 9, leader-zone.ts), against elections and against other moves.
 *
 * `paxos.pml` has an electorate that stays put, and needs one thing of it: of two ballots that a quorum has recorded, the higher
 * is told of the lower. This model shows that a move keeps that true. A list of intents is a set of ballots here.
 *
 * Each client `c` is an `ElectorateClient` with one task, and `c` is also its ballot.
 */
#include "common.pml"

#define FREEZES_ONE 1            /* Installs what the first frozen elector knows. */
#define FROZEN_STILL_RECORDS 2   /* A frozen elector goes on recording intents. */
#define INSTALL_OVERWRITES 3     /* A repeated `install` replaces the list. */
#define IGNORES_ACCEPTED 4       /* A mover proposes its own successor, whatever has been accepted. */
#define CLOSES_WITHOUT_ACCEPT 5  /* Closing ends after phase 1. */
#define MOVE_NOT_FINISHED 6      /* A candidate waits for the mover. This breaks only progress. */
#define MISSING_NOT_INSTALLED 7  /* Nobody installs an elector that the move left out. This breaks only progress. */

/* Generation 0 is nodes 0, 1 and 2. Each of its two possible successors shares nodes with it. */
#define NODES 4
#define OLD 1
#define EAST 2
#define WEST 3
#define MEMBERS(z) (z == OLD -> 7 : (z == EAST -> 14 : 13))
#define GENERATION(z) (z > OLD -> 1 : z - 1)
#define NO_SUCCESSOR 0

/*
 * A task is to declare an intent, to move to EAST or WEST, or to close the choice. Two more begin with EAST chosen, which saves
 * states: to carry that move out, and to send `freeze` and stop.
 */
#define DECLARE 1
#define CLOSE 4
#define CARRY_OUT 5
#define ABANDON 6
#define CLIENTS 3
#if defined(ABANDONED_MOVE)
byte taskOf[4] = { 0, DECLARE, ABANDON, DECLARE };
#elif defined(CHOSEN_MOVE)
byte taskOf[4] = { 0, DECLARE, CARRY_OUT, DECLARE };
#elif defined(WHOLE_MOVE)
byte taskOf[4] = { 0, EAST, 0, DECLARE };
#elif defined(RIVAL_MOVES)
/* These stop once they have a successor to freeze for. */
byte taskOf[4] = { 0, EAST, CLOSE, WEST };
#endif

/* All of it is on disk before the elector answers, so a restart changes nothing. */
typedef Elector {
  byte electorate;  /* 0 until it is installed. */
  byte intents;
  byte promise;     /* Of the choice of a successor, as are the next two. */
  byte acceptedBallot;
  byte acceptedSuccessor;
  byte successor    /* Set once it is frozen. */
};
Elector elector[NODES];
#define ELECTOR elector[e]

mtype = { declare, prepareSuccessor, acceptSuccessor, freeze, install, finished };

typedef Client {
  mtype step;       /* The present poll: its step, */
  byte electorate;  /* whom it asks, */
  byte ledger;      /* the list that it installs, */
  byte granted;     /* and its answers so far. */
  byte intents;
  byte latestBallot;
  byte latestSuccessor;
  /* The polls that it has sent. Each can arrive at any later time, any number of times, or never. */
  byte sentDeclare; /* A set of electorates. */
  bool sentAccept;
  byte proposed
};
Client client[CLIENTS + 1];
#define CLIENT client[c]

byte chosen;        /* The successor that `freeze` and `install` name. */
bool sentFreeze;
int sentInstall;    /* A set of lists. */
bool isAnnounced;   /* Whether any view names the successor. */

/* Only the properties read these. */
byte recorded;      /* The ballots that a quorum has recorded, */
byte told[CLIENTS + 1];  /* and the intents that each was told of. */
byte closedBelow;   /* No successor that was first proposed below this ballot may be chosen any more. */

/* Once the faults have ended, the last client is alone, its answers arrive, and these nodes stay down. */
byte down;
#define ACTS (!isCalm || c == CLIENTS)

bool isGranted;

/* ---- The elector ---- */

inline maybeInstall(z, isInstall, list) {
  if
  :: isInstall && (ELECTOR.electorate <= OLD || flaw == INSTALL_OVERWRITES) ->
     ELECTOR.electorate = z; ELECTOR.intents = list;
     ELECTOR.promise = 0; ELECTOR.acceptedBallot = 0; ELECTOR.acceptedSuccessor = 0; ELECTOR.successor = 0
  :: else -> skip
  fi
}

/* Sets `isGranted`. */
inline handlePoll(kind, z, list) {
  maybeInstall(z, kind == install, list);
  if
  :: GENERATION(ELECTOR.electorate) != GENERATION(z) -> skip
  :: else ->
     if
     :: kind == install -> isGranted = true
     :: kind == freeze -> ELECTOR.successor = chosen; isGranted = true
     :: kind == declare && (ELECTOR.successor == 0 || flaw == FROZEN_STILL_RECORDS) && ELECTOR.intents < SET(c + 1) ->
        ELECTOR.intents = ELECTOR.intents | SET(c); isGranted = true
     :: kind == prepareSuccessor && ELECTOR.successor == 0 && ELECTOR.promise <= c ->
        ELECTOR.promise = c; isGranted = true
     :: kind == acceptSuccessor && ELECTOR.successor == 0 && ELECTOR.promise <= c ->
        ELECTOR.promise = c; ELECTOR.acceptedBallot = c; ELECTOR.acceptedSuccessor = CLIENT.proposed; isGranted = true
     :: else -> skip
     fi
  fi;
  when(isGranted, printf("node %d grants %e of client %d\n", e, kind, c))
}

/* ---- The client ---- */

inline start(kind, z, list) {
  CLIENT.step = kind; CLIENT.electorate = z; CLIENT.ledger = list;
  CLIENT.granted = 0; CLIENT.intents = 0; CLIENT.latestBallot = 0; CLIENT.latestSuccessor = 0
}

inline ask(z) {
  start(declare, z, 0); CLIENT.sentDeclare = CLIENT.sentDeclare | SET(z)
}

/* Asks again, of the successor. A task that was about the old electorate's successor is over. */
inline restart() {
  if
  :: taskOf[c] == DECLARE -> ask(chosen)
  :: else -> start(finished, 0, 0)
  fi
}

inline proposeSuccessor(z) {
  CLIENT.proposed = z; CLIENT.sentAccept = true; start(acceptSuccessor, OLD, 0)
}

inline startFreeze(z) {
  assert(chosen == 0 || chosen == z); /* An electorate has one successor. */
  for (i : 1 .. CLIENTS) { assert(i >= closedBelow || taskOf[i] != z) } /* Closing has ruled out the earlier ones. */
  i = 0;
  chosen = z;
#ifdef RIVAL_MOVES
  start(finished, 0, 0)
#else
  sentFreeze = true; start(freeze, OLD, 0)
#endif
}

inline startInstall(list) {
  sentInstall = sentInstall | SET(list); start(install, chosen, list)
}

inline finishPoll() {
  if
  :: CLIENT.step == declare ->
     printf("a quorum has recorded ballot %d\n", c);
     recorded = recorded | SET(c); told[c] = CLIENT.intents & (SET(c) - 1);
     for (i : 1 .. CLIENTS) { assert(!IN(i, recorded) || (recorded & (SET(i) - 1) & ~told[i]) == 0) } /* No intent is lost. */
     i = 0;
     when(CLIENT.electorate != OLD && told[c] != 0 && client[1].sentDeclare == SET(OLD), witness(intent_carried_over));
     start(finished, 0, 0)
  :: CLIENT.step == prepareSuccessor ->
     if
     :: CLIENT.latestSuccessor != NO_SUCCESSOR && flaw != IGNORES_ACCEPTED ->
        witness(earlier_successor_adopted); proposeSuccessor(CLIENT.latestSuccessor)
     :: CLIENT.latestSuccessor == NO_SUCCESSOR && taskOf[c] == CLOSE && flaw == CLOSES_WITHOUT_ACCEPT ->
        closedBelow = c; start(finished, 0, 0)
     :: else -> proposeSuccessor((taskOf[c] == CLOSE -> NO_SUCCESSOR : taskOf[c]))
     fi
  :: CLIENT.step == acceptSuccessor && CLIENT.proposed == NO_SUCCESSOR ->
     witness(choice_closed); closedBelow = c; start(finished, 0, 0)
  :: CLIENT.step == acceptSuccessor && CLIENT.proposed != NO_SUCCESSOR -> startFreeze(CLIENT.proposed)
  :: CLIENT.step == freeze -> startInstall(CLIENT.intents)
  :: CLIENT.step == install ->
     witness(move_finished);
     when(taskOf[c] == DECLARE && !isAnnounced, witness(move_finished_by_candidate));
     isAnnounced = true; restart()
  fi
}

#define IS_POLLED(e) (CLIENT.electorate != 0 && IN(e, MEMBERS(CLIENT.electorate) & ~down & ~CLIENT.granted))
#define IS_UNINSTALLED(e) (CLIENT.step == declare && CLIENT.electorate != OLD && ELECTOR.electorate <= OLD)
#define FINISHES_MOVES (flaw != MOVE_NOT_FINISHED)

/* The present poll reaches elector `e`, and the answer comes back. */
inline handlePolled() {
  d_step {
    ACTS && IS_POLLED(e) && !IS_UNINSTALLED(e) ->
    handlePoll(CLIENT.step, CLIENT.electorate, CLIENT.ledger);
    if
    :: GENERATION(ELECTOR.electorate) > GENERATION(CLIENT.electorate) && FINISHES_MOVES -> startInstall(ELECTOR.intents)
    :: isGranted ->
       CLIENT.granted = CLIENT.granted | SET(e);
       when(CLIENT.step == declare || CLIENT.step == freeze, CLIENT.intents = CLIENT.intents | ELECTOR.intents);
       when(CLIENT.step == prepareSuccessor && ELECTOR.acceptedBallot > CLIENT.latestBallot,
            CLIENT.latestBallot = ELECTOR.acceptedBallot; CLIENT.latestSuccessor = ELECTOR.acceptedSuccessor);
       when(COUNT(CLIENT.granted) >= 2 || (CLIENT.step == freeze && flaw == FREEZES_ONE), finishPoll())
    :: !isGranted && ELECTOR.successor != 0 && FINISHES_MOVES -> startFreeze(ELECTOR.successor)
    :: else -> start(finished, 0, 0) /* It is refused. */
    fi;
    isGranted = false
  }
}

/* The poll has found an elector that is not installed, and another that is. */
inline installMissing() {
  d_step {
    ACTS && IS_POLLED(e) && IS_UNINSTALLED(e) && CLIENT.granted != 0 && flaw != MISSING_NOT_INSTALLED &&
    !IN(CLIENT.intents, sentInstall) ->
    sentInstall = sentInstall | SET(CLIENT.intents);
    witness(missing_elector_installed)
  }
}

/* A poll arrives whose answer is lost, or no longer wanted. Such a `prepareSuccessor` could only cause refusals, so it is left out. */
inline deliver(wasSent, kind, z, list) {
  d_step {
    wasSent && IN(e, MEMBERS(z) & ~down) && (!isCalm || (kind == install && ELECTOR.electorate <= OLD)) ->
    handlePoll(kind, z, list);
    isGranted = false
  }
}

#ifdef PROGRESS
#define MAY_BEGIN (isCalm == (c == CLIENTS))
#else
#define MAY_BEGIN true
#endif

inline begin() {
  d_step {
    CLIENT.step == 0 && taskOf[c] != 0 && MAY_BEGIN ->
    if
    :: taskOf[c] == DECLARE -> ask(OLD)
    :: taskOf[c] == CARRY_OUT -> startFreeze(EAST)
    :: taskOf[c] == ABANDON -> startFreeze(EAST); start(finished, 0, 0)
    :: else -> start(prepareSuccessor, OLD, 0)
    fi
  }
}

/* Another node's message brings a view that names the successor. */
inline maybeRestart() {
  d_step { ACTS && isAnnounced && CLIENT.electorate == OLD -> restart() }
}

proctype clientSteps(byte c) {
  do :: begin() :: maybeRestart() od
}

proctype pollSteps(byte c; byte e) {
  do
  :: handlePolled() :: installMissing()
  :: deliver(IN(OLD, CLIENT.sentDeclare), declare, OLD, 0)
  :: deliver(IN(chosen, CLIENT.sentDeclare), declare, chosen, 0)
  :: deliver(CLIENT.sentAccept, acceptSuccessor, OLD, 0)
  od
}

/* These polls are the same whoever has sent them. A list has ballot 1, ballot 3, both or neither. */
proctype moveSteps(byte c; byte e) {
  do
  :: deliver(sentFreeze, freeze, OLD, 0)
  :: deliver(IN(0, sentInstall), install, chosen, 0) :: deliver(IN(2, sentInstall), install, chosen, 2)
  :: deliver(IN(8, sentInstall), install, chosen, 8) :: deliver(IN(10, sentInstall), install, chosen, 10)
  od
}

#ifdef PROGRESS
/* However far a move had come, the last candidate has its intent recorded. */
ltl progress { [] (isCalm -> <> IN(CLIENTS, recorded)) }

/* Ends the faults. Every message on its way is lost, and node `n` stays down. */
inline endFaults(n) {
  d_step { !isCalm -> isCalm = true; down = SET(n); sentInstall = 0 }
}

proctype faults() {
  do :: endFaults(0) :: endFaults(1) :: endFaults(2) :: endFaults(3) od
}
#endif

init {
  atomic {
    readFlaw();
    for (j : 0 .. 2) { elector[j].electorate = OLD }
    for (i : 1 .. CLIENTS) {
      run clientSteps(i);
      for (j : 0 .. NODES - 1) { run pollSteps(i, j) }
    }
    for (j : 0 .. NODES - 1) { run moveSteps(0, j) }
#ifdef PROGRESS
    run faults();
#endif
    i = 0; j = 0
  }
}
