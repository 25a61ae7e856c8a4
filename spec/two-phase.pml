/*
 * The commit across partitions (rule 20), with its recovery and the forgetting of decisions: kv/two-phase/steps.ts,
 * partition/two-phase/finisher.ts and rpc/transactions/commit.ts.
 *
 * A partition is one state machine here, as the other models show that its log makes it one. A restart or a failover loses only
 * what its `Finisher` has in memory. Each partition has one key, which every transaction writes.
 *
 * Transaction `x` has partition `x` as its coordinator, and all the others as participants. Its client may stop at any step.
 */
#include "common.pml"

#define ABORT_NOT_RECORDED 1      /* `resolve` answers "aborted", and stores nothing. */
#define FORGETS_EARLY 2           /* A commit is forgotten once one participant has it. */
#define EVICTION_KEEPS_FLOOR 3    /* A result is dropped, and the stamp's floor does not rise. */
#define CLIENT_ABORTS_IN_DOUBT 4  /* A client aborts although its commit may have taken effect. */
#define PARTICIPANT_GIVES_UP 5    /* A participant that has waited aborts without asking. */
#define DELETES_UNDELIVERED 6     /* A deletion does not wait for undelivered commits. */
#define COMMITS_AT_SUCCESSOR 7    /* A commit does not check the coordinator's id. */
#define IGNORES_HOLDS 8           /* The coordinator writes a key that another transaction holds. */
#define NEVER_ASKS 9              /* A participant only waits. This breaks only progress. */

#define EVERY (SET(PARTITIONS) - 1)
#define PARTICIPANTS (EVERY & ~SET(x))
#define IS_PARTICIPANT (p != x)
#define AFTER(q) ((q + 1) % PARTITIONS)
#define NEXT_IN_RING (PARTITIONS < 3 -> 0 : SET((AFTER(p) == x -> AFTER(x) : AFTER(p))))

mtype = { ok, conflict };

/* What one partition has of one transaction. */
typedef Records {
  /* Replicated. */
  bool isPrepared;
  byte participants;  /* Those that its commit record names, or 0 without one. */
  mtype result;       /* In the client sessions: that of the prepare, or at the coordinator that of the commit. */
  bool isBelowFloor;  /* Whether the stamp's floor has passed the transaction's stamp. */
  /* In the leader's memory. */
  byte delivered;
  /* Messages that were sent. Each can arrive at any later time, any number of times, or never. */
  bool sentDeliver;   /* To this partition. */
  bool sentResolve;   /* By this partition, and the answers to it. */
  bool toldCommitted;
  bool toldAborted;
  /* Only the properties read this. */
  bool hasApplied
};
typedef Partition { Records records[TRANSACTIONS]; bool isSuccessor };
Partition partition[PARTITIONS];
#define RECORDS partition[p].records[x]
#define COORDINATOR partition[x].records[x]

typedef Client {
  byte prepared;      /* The participants that have answered "ok". */
  bool sentCommit;
  bool isInFlight;    /* Whether the first attempt to commit is still on its way. */
  bool mayTakeEffect; /* Whether an attempt to commit has gone unanswered. It may then arrive any number of times. */
  bool sentAbort
};
Client client[TRANSACTIONS];
#define CLIENT client[x]

byte committed; /* The transactions that have passed their commit point. Only the properties read this. */
byte deletionsLeft = DELETIONS;

#define HOLDS(q, y) (y < TRANSACTIONS && partition[q].records[y].isPrepared)
#define IS_HELD(q) (HOLDS(q, 0) || HOLDS(q, 1))
#define HAS_COMMIT(q, y) (y < TRANSACTIONS && partition[q].records[y].participants != 0)
#define IS_NEW (RECORDS.result == 0 && !RECORDS.isBelowFloor)

inline sendAbort() {
  assert(!IN(x, committed)); /* A client that reports a conflict is right. */
  CLIENT.sentAbort = true; CLIENT.prepared = 0
}

/* ---- The state machine: steps.ts ---- */

inline finish(isCommitted) {
  if
  :: RECORDS.isPrepared ->
     RECORDS.isPrepared = false;
     printf("partition %d ends transaction %d, committed: %d\n", p, x, isCommitted);
     assert(isCommitted == IN(x, committed)); /* All decide alike. */
     when(isCommitted, assert(!RECORDS.hasApplied); RECORDS.hasApplied = true; RECORDS.participants = NEXT_IN_RING)
  :: else -> skip
  fi
}

/* The prepares are sent from the start. A check that fails is like a prepare that never arrives. */
inline prepare() {
  d_step {
    !isCalm && IS_PARTICIPANT && IS_NEW ->
    if
    :: IS_HELD(p) -> RECORDS.result = conflict; witness(prepare_meets_hold)
    :: else -> RECORDS.result = ok; RECORDS.isPrepared = true; printf("partition %d prepares transaction %d\n", p, x)
    fi
  }
}

#define HAS_PREPARED(q) (q >= PARTITIONS || q == x || partition[q].records[x].isPrepared)

/* The commit point. `isHeard` says whether the client gets the answer. */
inline commit(passesChecks, isHeard) {
  d_step {
    !isCalm && p == x && (CLIENT.isInFlight || CLIENT.mayTakeEffect) ->
    CLIENT.isInFlight = false;
    if
    :: !IS_NEW -> when(RECORDS.result == conflict, witness(commit_after_abort))
    :: else ->
       if
       :: passesChecks && (!partition[p].isSuccessor || flaw == COMMITS_AT_SUCCESSOR) && (!IS_HELD(p) || flaw == IGNORES_HOLDS) ->
          printf("partition %d commits transaction %d\n", p, x);
          assert(!IN(x, committed) && HAS_PREPARED(0) && HAS_PREPARED(1) && HAS_PREPARED(2)); /* None has aborted. */
          assert(!IS_HELD(p)); /* A held key does not change. */
          committed = committed | SET(x);
          RECORDS.result = ok; RECORDS.participants = PARTICIPANTS
       :: else -> RECORDS.result = conflict
       fi
    fi;
    /* A refused stamp shows that nothing was applied only if every earlier attempt was answered. */
    when(isHeard && (RECORDS.result == conflict || (RECORDS.result == 0 && !CLIENT.mayTakeEffect)), sendAbort())
  }
}

inline abort() {
  d_step { !isCalm && CLIENT.sentAbort && RECORDS.isPrepared -> finish(false) }
}

/* The leader of partition `from` hears the answer, or does not. */
#define IS_UNDELIVERED(from) (from < PARTITIONS && IN(p, partition[from].records[x].participants & ~partition[from].records[x].delivered))

inline deliver(from) {
  d_step {
    IS_UNDELIVERED(from) ->
    when(from != x && RECORDS.isPrepared, witness(commit_passed_on));
    finish(true);
    partition[from].records[x].delivered = partition[from].records[x].delivered | SET(p)
  }
}

inline deliverUnheard() {
  d_step {
    !isCalm && (RECORDS.sentDeliver || IS_UNDELIVERED(0) || IS_UNDELIVERED(1) || IS_UNDELIVERED(2)) && RECORDS.isPrepared ->
    finish(true)
  }
}

/* Participant `p` asks the coordinator, at any time after it has prepared. The answer is kept, and may arrive much later. */
#define HAS_ANSWER (RECORDS.toldCommitted || RECORDS.toldAborted)

inline resolve() {
  d_step {
    flaw != NEVER_ASKS && IS_PARTICIPANT && (isCalm -> RECORDS.isPrepared && !HAS_ANSWER : RECORDS.sentResolve || RECORDS.isPrepared) ->
    RECORDS.sentResolve = true;
    if
    :: !partition[x].isSuccessor && COORDINATOR.participants != 0 -> RECORDS.toldCommitted = true
    :: else ->
       RECORDS.toldAborted = true;
       when(IN(x, committed), witness(asked_after_forgetting));
       /* `preempt`: the commit gets a result before it has come. */
       when(!partition[x].isSuccessor && COORDINATOR.result == 0 && !COORDINATOR.isBelowFloor && flaw != ABORT_NOT_RECORDED,
            COORDINATOR.result = conflict)
    fi;
    printf("partition %d asks about transaction %d\n", p, x)
  }
}

/* ---- The leader: finisher.ts ---- */

inline settle(isCommitted) {
  d_step {
    RECORDS.isPrepared && (isCommitted -> RECORDS.toldCommitted : RECORDS.toldAborted || flaw == PARTICIPANT_GIVES_UP) ->
    if :: isCommitted -> witness(resolved_commit) :: else -> witness(resolved_abort) fi;
    finish(isCommitted)
  }
}

/* It may come at any later time. So it covers a slot of its own and one that is shared with the partition's next write. */
inline forgetCommit() {
  d_step {
    RECORDS.participants != 0 && (flaw == FORGETS_EARLY -> RECORDS.delivered != 0 : RECORDS.delivered == RECORDS.participants) ->
    for (i : 0 .. PARTITIONS - 1) { when(IN(i, RECORDS.participants), partition[i].records[x].sentDeliver = true) }
    i = 0;
    RECORDS.participants = 0; RECORDS.delivered = 0;
    witness(commit_forgotten);
    printf("partition %d forgets the commit of transaction %d\n", p, x)
  }
}

inline restart() {
  d_step { !isCalm && RECORDS.delivered != 0 -> RECORDS.delivered = 0 }
}

/* ---- What else drops state: client-sessions.ts, and a deletion ---- */

/* The floor can also pass a stamp through the eviction of another client. */
inline evict() {
  d_step {
    !isCalm && (RECORDS.result != 0 || !RECORDS.isBelowFloor) ->
    RECORDS.result = 0;
    when(flaw != EVICTION_KEEPS_FLOOR, RECORDS.isBelowFloor = true);
    printf("partition %d drops its result for transaction %d\n", p, x)
  }
}

/*
 * The partition is deleted, and another takes its name. That one's floor starts at the highest stamp that this one had seen. An
 * abort's stamp is left out here, so that the check of the coordinator's id has to stop such a commit by itself.
 */
inline destroy() {
  d_step {
    !isCalm && x == 0 && deletionsLeft > 0 && !IS_HELD(p) &&
    (flaw == DELETES_UNDELIVERED || !(HAS_COMMIT(p, 0) || HAS_COMMIT(p, 1))) ->
    deletionsLeft--;
    partition[p].isSuccessor = true;
    for (i : 0 .. TRANSACTIONS - 1) {
      when(partition[p].records[i].result == ok, partition[p].records[i].isBelowFloor = true);
      partition[p].records[i].result = 0; partition[p].records[i].participants = 0; partition[p].records[i].delivered = 0
    }
    i = 0;
    printf("partition %d is deleted and created again\n", p)
  }
}

/* ---- The client: commit.ts ---- */

#define IS_PREPARING (!isCalm && !CLIENT.sentCommit && !CLIENT.sentAbort)

inline handlePrepared() {
  d_step {
    IS_PREPARING && IS_PARTICIPANT && RECORDS.result == ok && !IN(p, CLIENT.prepared) ->
    CLIENT.prepared = CLIENT.prepared | SET(p);
    when(CLIENT.prepared == PARTICIPANTS, CLIENT.prepared = 0; CLIENT.sentCommit = true; CLIENT.isInFlight = true)
  }
}

/* A conflict, an error or a timeout before the commit is sent. */
inline giveUp() {
  d_step { p == x && (IS_PREPARING || (flaw == CLIENT_ABORTS_IN_DOUBT && CLIENT.mayTakeEffect)) -> sendAbort() }
}

/* Only the client repeats its requests, as neither TCP nor NATS does. So it knows when there may be a second copy. */
inline resendCommit() {
  d_step { !isCalm && p == x && CLIENT.sentCommit && !CLIENT.sentAbort && !CLIENT.mayTakeEffect -> CLIENT.mayTakeEffect = true }
}

/* ---- Processes ---- */

proctype steps(byte x; byte p) {
  do
  :: prepare() :: commit(true, true) :: commit(true, false) :: commit(false, true) :: commit(false, false) :: abort()
  :: deliver(0) :: deliver(1) :: deliver(2) :: deliverUnheard() :: resolve()
  :: settle(true) :: settle(false) :: forgetCommit() :: restart()
  :: evict() :: destroy()
  :: handlePrepared() :: giveUp() :: resendCommit()
#ifdef PROGRESS
  :: d_step { !isCalm && x == 0 && p == 0 -> isCalm = true }
#endif
  od
}

#ifdef PROGRESS
/* Once the faults have ended, and with every client gone, no key stays held and every commit is forgotten. */
#define IS_CLEAR(q) (q >= PARTITIONS || !(IS_HELD(q) || HAS_COMMIT(q, 0) || HAS_COMMIT(q, 1)))
ltl progress { [] (isCalm -> <> (IS_CLEAR(0) && IS_CLEAR(1) && IS_CLEAR(2))) }
#endif

init {
  atomic {
    readFlaw();
    for (i : 0 .. TRANSACTIONS - 1) { for (j : 0 .. PARTITIONS - 1) { run steps(i, j) } }
    i = 0; j = 0
  }
}
