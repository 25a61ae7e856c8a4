import { expect } from "chai";
import { declareLost, recreateLostPartitions, saveLostPartitions } from "#dist/admin/abandon.js";
import { sleep } from "#dist/base/task.js";
import { inMemory } from "../simulator/backups.js";
import { threeZones } from "./stage.js";
import { add, transfer, twoAccounts } from "./two-accounts.js";

/** Two accounts in a cluster whose directory outlasts any zone. The partition in `lostZone` may have a mirror in zone c. */
function beforeLoss(lostZone, { isMirrored }) {
  const accounts = twoAccounts({ zones: threeZones });
  const { stage, alice, bob } = accounts;
  if (isMirrored) (lostZone === "a" ? alice : bob).runOperation({ kind: "update", choices: { mirrors: ["c"] } });
  const operator = stage.connect("c");
  stage.run(1000);
  const succeed = (task) => {
    const result = operator.perform(task);
    expect(result?.code, result?.message).to.equal(undefined);
    return result;
  };
  const lose = () => {
    for (const machine of stage.machines) if (machine.zone === lostZone) machine.powerOff();
  };
  /** Returns the transactions that it lists. */
  const abandon = () => {
    stage.run(5000);
    let listed;
    const loss = succeed(declareLost(operator.wire, { zone: lostZone }, false, 10_000));
    const saved = succeed(
      inMemory("salvage", function* (writer) {
        listed = yield* saveLostPartitions(operator.wire, loss, new Map(), writer);
      }),
    );
    for (const { id } of saved.partitions()) stage.safety.factsById.get(id).isDeleted = true;
    succeed(recreateLostPartitions(operator.wire, saved, 10_000, () => undefined));
    return listed.map(({ outcome, partitions, mayBeTorn }) => [outcome, partitions.join(), mayBeTorn]);
  };
  const read = (...names) => names.map((name) => stage.user("c", name, operator).get("n", { timeoutMs: 20_000 }));
  return { ...accounts, lose, abandon, read };
}

describe("abandoning a zone with unfinished transactions (rule 20)", () => {
  it("commits in a lost participant's copy what its coordinator has committed", () => {
    const { stage, prepare, lose, abandon, read } = beforeLoss("b", { isMirrored: true });
    const commit = prepare(transfer);
    stage.run(1000);
    lose();
    expect(commit()).to.equal(undefined);
    expect(abandon()).to.deep.equal([["committed", "alice,bob", false]]);
    expect(read("alice", "bob")).to.deep.equal(["9", "11"]);
  });

  it("lists a commit as torn if nothing is left of a participant", () => {
    const { prepare, lose, abandon, read, stage, headOf } = beforeLoss("b", { isMirrored: false });
    const commit = prepare(transfer);
    lose();
    commit();
    expect(abandon()).to.deep.equal([["committed", "alice,bob", true]]);
    expect(read("alice", "bob")).to.deep.equal(["9", undefined]);
    stage.until(() => !headOf("alice").twoPhase, "the commit to be forgotten");
  });

  it("has a coordinator that serves abort what a lost participant has prepared, and refuse the late commit", () => {
    const { stage, prepare, lose, abandon, read } = beforeLoss("b", { isMirrored: true });
    let runs = 0;
    const commit = prepare(function* (run) {
      if (runs++ === 0) yield* transfer(run);
    });
    stage.run(1000);
    lose();
    expect(abandon()).to.deep.equal([["aborted", "alice,bob", true]]);
    commit();
    expect(read("alice", "bob")).to.deep.equal(["10", "10"]);
  });

  it("delivers a commit that only a lost coordinator's mirror knows", () => {
    const { stage, prepare, lose, abandon, read } = beforeLoss("a", { isMirrored: true });
    const commit = prepare(transfer);
    const reconnect = stage.isolate(stage.namesIn("b"));
    commit();
    stage.run(1000);
    lose();
    reconnect();
    expect(abandon()).to.deep.equal([["committed", "alice,bob", false]]);
    expect(read("alice", "bob")).to.deep.equal(["9", "11"]);
  });

  it("aborts and lists what a lost coordinator has left undecided, and frees its keys", () => {
    const { stage, client, prepare, lose, abandon, read } = beforeLoss("a", { isMirrored: false });
    stage.user("c", "carol").put("n", "10");
    prepare(function* (run) {
      for (const name of ["alice", "bob", "carol"]) run.partOf(name).write(add("n", 1));
      yield* sleep(client.process, 0);
    });
    lose();
    expect(abandon()).to.deep.equal([["aborted", "alice,bob,carol", true]]);
    expect(read("bob", "carol")).to.deep.equal(["10", "10"]);
  });
});
