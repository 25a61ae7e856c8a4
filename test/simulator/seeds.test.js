import { expect } from "chai";
import { read } from "./adapters/read.js";
import { probe, unreachedProbes } from "./probes.js";
import { runSeed, runSeeds } from "./run.js";

describe("the simulator", () => {
  describe("on its first 300 seeds", () => {
    let summary;

    before(function () {
      this.timeout(180_000);
      summary = runSeeds(1, 300);
    });

    it("finds no failure", () => {
      expect(summary.failures).to.deep.equal([]);
    });

    it("reaches every probe", () => {
      expect(unreachedProbes(summary.probes)).to.deep.equal([]);
    });

    const rare = [
      ...[
        "election_expanded_past_two",
        "snapshot_installed",
        "retry_refused",
        "lease_ran_out",
        "promise_held_for_lease",
      ],
      ...["handoff", "hop", "electorate_moved", "followed_users", "partition_buried", "leader_woke", "copy_repaired"],
      ...["crash_while_sending", "commit_failed", "call_OUTCOME_UNKNOWN", "left_faulty", "settled"],
      ...[
        "change_add",
        "change_replace",
        "change_addZone",
        "change_drain",
        "electorate_sealed",
        "barred_intent_refused",
      ],
      ...["node_marked_absent", "node_welcomed_back", "partition_brought_back", "backup_checked", "restore_checked"],
      ...["change_watched", "watched_while_unloaded", "watch_compacted", "key_expired", "group_message"],
      ...["clock_stepped", "clock_adjusted", "time_corrected", "replay_continued"],
      ...["copy_refused", "clone_took_over", "start_unanswered", "copy_scrubbed"],
      ...["lock_taken", "lock_lost", "guarded_write_refused"],
      ...["takeover_by_mirror", "takeover_by_joiner", "takeover_by_replica", "takeover_by_outsider"],
      ...["version_raised", "upgrade_held", "upgrade_released", "upgrade_rolled_back"],
      // The checks of leases, intent collection and reads begin at these events.
      ...["lease_read", "slot_chosen", "floor_raised", "read_checked", "stale_read_checked"],
    ];
    it("reaches the rare branches", () => {
      expect(Object.keys(summary.counts)).to.include.members(rare);
    });
  });

  it("gives the same trace for the same seed, and another for another", () => {
    const traceOf = (seed) => {
      const lines = [];
      runSeed(seed, (line) => lines.push(line));
      return lines.slice(1);
    };
    const first = traceOf(7);
    expect(first).to.have.length.above(100);
    expect(traceOf(8)).to.not.deep.equal(first);
    expect(traceOf(7)).to.deep.equal(first);
  });

  it("refuses a probe on a method that does not exist", () => {
    expect(() => probe(class Renamed {}, "send", () => undefined)).to.throw("Renamed has no method send");
  });

  it("refuses to read a field that does not exist, even where its value may be undefined", () => {
    expect(read({ member: undefined }, "member?.partitions")).to.equal(undefined);
    expect(() => read({ renamed: {} }, "member?.partitions")).to.throw("there is no member");
    expect(() => read({ member: {} }, "member?.partitions")).to.throw("there is no partitions");
  });
});
