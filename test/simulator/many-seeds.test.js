import { expect } from "chai";
import { unreachedProbes } from "./probes.js";
import { addCounts, runSeeds } from "./run.js";

describe("the simulator on its first 300 seeds", () => {
  let summary;

  before(function () {
    this.timeout(0);
    summary = runSeeds(1, 300);
  });

  it("finds no failure", () => {
    expect(summary.failures).to.deep.equal([]);
  });

  it("reaches every probe", () => {
    expect(unreachedProbes(summary.probes)).to.deep.equal([]);
  });

  const rare = [
    ...["election_expanded_past_two", "snapshot_installed", "retry_refused", "lease_ran_out", "promise_held_for_lease"],
    ...["handoff", "hop", "electorate_moved", "followed_users", "partition_buried", "leader_woke", "copy_repaired"],
    ...["crash_while_sending", "commit_failed", "call_OUTCOME_UNKNOWN", "left_faulty", "settled"],
    ...["change_add", "change_replace", "change_addZone", "change_drain", "electorate_sealed"],
    ...["partition_moved_in_batch", "batched_move_given_up"],
    ...["node_marked_absent", "node_welcomed_back", "partition_brought_back", "backup_checked", "restore_checked"],
    ...["chain_checked", "copy_exported_under_lease", "copy_exported_for_check"],
    ...["change_watched", "watched_while_unloaded", "watch_compacted", "key_expired", "group_message"],
    ...["clock_stepped", "clock_adjusted", "time_corrected", "replay_continued"],
    ...["copy_refused", "clone_took_over", "start_unanswered", "copy_scrubbed"],
    ...["led_without_election", "lock_taken", "lock_lost", "guarded_write_refused"],
    ...["takeover_by_mirror", "takeover_by_joiner", "takeover_by_replica", "takeover_by_outsider"],
    ...["version_raised", "upgrade_held", "upgrade_released", "upgrade_rolled_back"],
    // The checks of leases, intent collection and reads begin at these events.
    ...["lease_read", "slot_chosen", "floor_raised", "read_checked", "stale_read_checked"],
  ];
  it("reaches the rare branches", () => {
    // A node that is being filled takes over in fewer than one seed in 300.
    const { counts, failures } = runSeeds(718, 1);
    expect(failures).to.deep.equal([]);
    addCounts(counts, summary.counts);
    expect(rare.filter((name) => !(name in counts))).to.deep.equal([]);
  });
});
