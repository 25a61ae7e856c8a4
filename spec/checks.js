/**
 * Each check is one complete search of a model within its bounds, which are the model's macros. Its witnesses must be reached,
 * and each of its flaws must give a counter-example. Only `npm run spec` runs the large ones.
 */
export const checks = [
  {
    name: "elections",
    model: "elections",
    bounds: "TWO_ZONES ELECTORS=1 SLOTS=1 EVERY_STEP",
    witnesses: ["election_expanded", "value_outlives_its_intent", "copy_dropped", "restart_loses_applied_slot"],
    flaws: [
      "PAPER_COLLECTION",
      "COLLECTS_ON_WINNING",
      "NO_EXPANSION",
      "SMALL_FENCE",
      "ADOPTS_LOWEST",
      "KEEPS_ONE_ALIKE",
      "FIRST_INTENT_UNKNOWN",
      "PROMISE_NOT_SYNCED",
      "DROP_FORGETS_PROMISE",
    ],
  },
  {
    name: "elections-electors",
    model: "elections",
    bounds: "TWO_ZONES ELECTORS=3 SLOTS=1 APPLIES=0",
    witnesses: ["election_expanded", "value_outlives_its_intent", "elector_begins_without_first_intent"],
  },
  {
    name: "elections-progress",
    model: "elections",
    bounds: "SHIFTED_REPLICAS ELECTORS=1 SLOTS=1 LAST_LEADS PROGRESS",
    witnesses: ["election_expanded", "value_outlives_its_intent"],
    flaws: ["NO_CATCH_UP"],
  },
  {
    name: "handoff",
    model: "handoff",
    bounds: "SAME_BALLOT ELECTORS=1 SLOTS=1",
    witnesses: ["open_slot_handed_over", "handoff_after_election"],
    flaws: ["TOKEN_REUSED", "LEADER_GOES_ON", "OPEN_SLOTS_DROPPED"],
  },
  {
    name: "hop",
    model: "handoff",
    bounds: "HOP ELECTORS=1 SLOTS=1",
    witnesses: ["open_slot_handed_over", "election_expanded", "value_outlives_its_intent", "copy_dropped"],
    flaws: ["HOP_NOT_DECLARED"],
  },
  {
    name: "move",
    model: "leader-zone",
    bounds: "ABANDONED_MOVE",
    witnesses: ["move_finished", "move_finished_by_candidate", "intent_carried_over", "missing_elector_installed"],
    flaws: ["FREEZES_ONE", "FROZEN_STILL_RECORDS", "INSTALL_OVERWRITES"],
  },
  {
    name: "move-rivals",
    model: "leader-zone",
    bounds: "RIVAL_MOVES",
    witnesses: ["choice_closed", "earlier_successor_adopted"],
    flaws: ["IGNORES_ACCEPTED", "CLOSES_WITHOUT_ACCEPT"],
  },
  {
    name: "move-progress",
    model: "leader-zone",
    bounds: "WHOLE_MOVE PROGRESS",
    witnesses: ["move_finished", "move_finished_by_candidate"],
    flaws: ["MOVE_NOT_FINISHED", "MISSING_NOT_INSTALLED"],
  },
  {
    name: "leases",
    model: "leases",
    bounds: "ONE_REPLICA TERMS=3 LEASE=1 FAULTS=1",
    witnesses: [
      "read_under_epoch",
      "read_under_grant",
      "read_after_handoff",
      "promise_held_for_lease",
      "support_released",
    ],
    flaws: [
      "EPOCH_KEPT_AFTER_LAPSE",
      "SUPPORT_NOT_AWAITED",
      "SUPPORT_FORGOTTEN",
      "LATE_MESSAGE_RESETS_HOLDER",
      "HOLDER_FORGOTTEN",
      "ANY_EPOCH_COUNTED",
      "GRANT_NOT_AWAITED",
      "EPOCH_OUTLIVES_RESTART",
    ],
  },
  {
    name: "leases-progress",
    model: "leases",
    bounds: "THREE_REPLICAS TERMS=2 LEASE=1 FAULTS=0 PROGRESS",
    isWeaklyFair: true,
    witnesses: ["read_under_epoch", "election_beside_live_leader", "promise_held_for_lease"],
    flaws: ["WAITS_FOR_LATER_SUPPORT"],
  },
  {
    name: "commit",
    model: "two-phase",
    bounds: "PARTITIONS=3 TRANSACTIONS=1 DELETIONS=2",
    witnesses: [
      "resolved_commit",
      "resolved_abort",
      "commit_after_abort",
      "commit_passed_on",
      "asked_after_forgetting",
    ],
    flaws: [
      "ABORT_NOT_RECORDED",
      "FORGETS_EARLY",
      "EVICTION_KEEPS_FLOOR",
      "CLIENT_ABORTS_IN_DOUBT",
      "PARTICIPANT_GIVES_UP",
      "DELETES_UNDELIVERED",
      "COMMITS_AT_SUCCESSOR",
    ],
  },
  {
    name: "commit-rivals",
    model: "two-phase",
    bounds: "PARTITIONS=2 TRANSACTIONS=2 DELETIONS=1",
    witnesses: ["commit_forgotten"],
    flaws: ["IGNORES_HOLDS"],
  },
  {
    name: "commit-progress",
    model: "two-phase",
    bounds: "PARTITIONS=3 TRANSACTIONS=1 DELETIONS=1 PROGRESS",
    witnesses: ["resolved_commit", "resolved_abort", "commit_forgotten"],
    flaws: ["NEVER_ASKS"],
  },
{
name:"elections-slots",model:"elections",bounds:"SAME_REPLICAS ELECTORS=1 SLOTS=2",isLarge:true,witnesses:["gap_filled", "restart_loses_applied_slot"]},
{
name:"elections-large",model:"elections",bounds:"SHIFTED_REPLICAS ELECTORS=3 SLOTS=1 APPLIES=0",isLarge:true,witnesses:["election_expanded", "value_outlives_its_intent"]},
{
name:"hop-undone",model:"handoff",bounds:"UNDONE_HOP ELECTORS=1 SLOTS=1",isLarge:true,witnesses:["move_given_up", "election_expanded"]},
{
name:"handoff-progress",model:"handoff",bounds:"SAME_BALLOT ELECTORS=3 SLOTS=1 LAST_LEADS PROGRESS",isLarge:true,witnesses:["open_slot_handed_over"]},
{
name:"move-large",model:"leader-zone",bounds:"CHOSEN_MOVE",isLarge:true,witnesses:["move_finished", "intent_carried_over"]},
{
name:"leases-replicas",model:"leases",bounds:"THREE_REPLICAS TERMS=2 LEASE=1 FAULTS=1",isLarge:true,witnesses:["read_under_epoch", "read_under_grant", "support_released"]},
{
name:"leases-large",model:"leases",bounds:"ONE_REPLICA TERMS=3 LEASE=2 FAULTS=1",isLarge:true,witnesses:["read_under_epoch", "read_after_handoff"]},
];
