import { expect } from "chai";
import { BackupChain } from "#dist/admin/backup-chain.js";
import { backUp } from "#dist/admin/backup.js";
import { readRules, setRule } from "#dist/admin/policy-rules.js";
import { restore } from "#dist/admin/restore.js";
import { wait } from "#dist/base/task.js";
import { inMemory, restoreOptions, savedState } from "../simulator/backups.js";
import { putOf, runTransaction } from "../simulator/transfers.js";
import { Stage, threeZones } from "./stage.js";

const names = ["p", "q", "s"];
let serial = 0;

/** A cluster in which each of `names` has "old" under the key "k". */
function filled({ tuning, zone = "a", ...options } = {}) {
  const stage = new Stage({ tuning: { idleMs: 2000, ...tuning }, ...options });
  stage.run(1600);
  const operator = stage.connect("a");
  const users = Object.fromEntries(names.map((name) => [name, stage.user(zone, name)]));
  for (const user of Object.values(users)) user.put("k", "old");
  /** Returns the backup with its `counts`, or the error. */
  const save = (earlier, more = {}) => {
    let counts;
    function* fill(writer) {
      counts = yield* backUp(operator.wire, writer, "", 5000, { earlier, ...more });
    }
    return Object.assign(operator.perform(inMemory(`backup-${serial++}`, fill, earlier)), { counts });
  };
  return { stage, operator, users, save };
}

function statesIn(...files) {
  return Object.fromEntries(
    Array.from(new BackupChain(files).partitions(), (saved) => [saved.name, savedState(saved)]),
  );
}

const allOld = { p: "k=old", q: "k=old", s: "k=old" };

function restartAll(stage) {
  for (const machine of stage.machines) machine.kill();
  for (const machine of stage.machines) machine.start();
  stage.run(2000);
}

function loadedNames(stage) {
  const replicas = stage.machines.flatMap(({ isRunning, adapter }) => (isRunning ? [...adapter.replicas] : []));
  return replicas.map(({ copy }) => copy.info.birth.name).filter((name) => names.includes(name));
}

describe("a backup of idle partitions", () => {
  it("loads none of them, and asks only their leaders", () => {
    const { stage, save } = filled();
    stage.untilSilent();
    expect(statesIn(save())).to.deep.equal(allOld);
    expect([loadedNames(stage), stage.counts.copy_exported_for_check]).to.deep.equal([[], undefined]);
  });

  const policies = [{}, { reads: "quorum" }, { zoneFailures: 1 }, { election: "delegate" }, { election: "majority" }];
  for (const policy of policies) {
    it(`loads none after a restart of all nodes, with one of them down, under ${JSON.stringify(policy)}`, () => {
      const { stage, users, save } = filled({ policy, zones: threeZones, zone: "b" });
      users.q.elect(stage.others(users.q.describe().leader).find((name) => name.startsWith("b")));
      stage.untilSilent();
      restartAll(stage);
      stage.machine("b2").kill();
      stage.run(1000);
      expect(statesIn(save())).to.deep.equal(allOld);
      expect(loadedNames(stage)).to.deep.equal([]);
    });
  }

  it("takes nothing from a leader that was replaced while it was cut off", () => {
    const { stage, users, save } = filled();
    const { leader } = users.p.describe();
    const full = save();
    stage.untilSilent();
    const reconnect = stage.isolate([leader]);
    stage.run(1000);
    users.p.put("k", "new");
    stage.onMessage = ({ id, to }) => id === 0 || to !== leader;
    reconnect();
    stage.run(1000);
    expect(statesIn(full, save(full))).to.include({ p: "k=new" });
    expect(statesIn(save())).to.include({ p: "k=new" });
  });

  it("takes nothing from a replica that has missed a write, when the leader is down", () => {
    for (const position of [0, 1]) {
      const { stage, users, save } = filled();
      const { leader } = users.p.describe();
      const lagging = stage.others(leader)[position];
      stage.untilSilent();
      stage.onMessage = ({ id, to }) => id === 0 || to !== lagging;
      users.p.put("k", "new");
      stage.machine(leader).kill();
      stage.onMessage = () => true;
      stage.run(700);
      expect(statesIn(save())).to.include({ p: "k=new" });
    }
  });

  it("takes nothing from the replicas that a partition has left, though they have not heard of it", () => {
    const { stage, operator, users, save } = filled({ zones: threeZones, zone: "b" });
    let successor;
    stage.onMessage = ({ id, to, message }) => {
      if (id !== 0 && message.type === "relinquish") successor = to;
      return id === 0 || successor === undefined || !to.startsWith("b");
    };
    users.p.start({ type: "order", order: { kind: "move", zone: "c" } }, { timeoutMs: 500 });
    stage.until(() => successor !== undefined, "the move");
    users.p.put("k", "new");
    stage.machine(successor).kill();
    stage.run(4000);
    // The old replicas hear of the move only once the backup has begun to read.
    const { inflight } = operator.wire.rpc;
    const send = inflight.attempt.bind(inflight);
    inflight.attempt = (node, request, ...rest) => {
      if (request.type === "exportMany") stage.onMessage = () => true;
      send(node, request, ...rest);
    };
    expect(statesIn(save())).to.include({ p: "k=new" });
  });
});

describe("a backup beside a transaction across partitions", () => {
  it("holds one that was acknowledged, though a participant has only prepared it", () => {
    const { stage, operator, save } = filled({ zones: { a: 3, b: 3 }, rttMs: () => 100 });
    stage.user("b", "far").put("k", "old");
    const full = save();
    const client = stage.connect("a");
    const [call, kept] = [client.wire.rpc.call.bind(client.wire.rpc), []];
    client.wire.rpc.call = (...given) =>
      given[1].step?.kind === "commit" ? (kept.push(given), { fail() {} }) : call(...given);
    function* both(run) {
      for (const name of ["p", "far"]) run.partOf(name).write(putOf("k", `${(yield* run.get(name, "k")) && "new"}`));
    }
    let isAcknowledged = false;
    client.launch(runTransaction(client, both), (result) => (isAcknowledged = !result?.code));
    stage.until(() => kept.length > 0, "the prepares");
    const reconnect = stage.isolate(stage.namesIn("b"));
    call(...kept[0]);
    stage.until(() => isAcknowledged, "the commit");
    operator.process.after(60, reconnect);
    stage.run(70);
    expect(statesIn(full, save(full))).to.include({ p: "k=new", far: "k=new" });
  });
});

describe("an incremental backup", () => {
  for (const [path, tuning] of [
    ["in batches", {}],
    ["from snapshots", { chunkBytes: 1 }],
  ]) {
    it(`holds just what has changed, and knows what was deleted or created again, ${path}`, () => {
      const { stage, users, save } = filled({ tuning });
      const full = save();
      const idle = save(full);
      expect([idle.totals.partitions, idle.counts]).to.deep.equal([0, { unchanged: 3, deleted: 0, missing: 0 }]);
      users.p.put("k", "new");
      stage.user("a", "n").put("k", "born");
      users.s.call({ type: "destroy" });
      const first = save(idle);
      expect([first.totals.partitions, first.counts]).to.deep.equal([2, { unchanged: 1, deleted: 1, missing: 0 }]);
      // The new q is at the same slot as the old one.
      users.q.call({ type: "destroy" });
      users.q.put("other", "v");
      stage.untilSilent();
      const second = save(first);
      expect(second.totals.partitions).to.equal(1);
      expect(statesIn(second, full, first, idle)).to.deep.equal({ n: "k=born", p: "k=new", q: "other=v" });
      expect(statesIn(full, idle)).to.deep.equal(allOld);
    });
  }

  it("does not read a large partition that has not changed, even through its leader", () => {
    const { users, save, stage } = filled({
      tuning: { chunkBytes: 1 },
      zones: threeZones,
      policy: { reads: "quorum" },
    });
    users.p.runOperation({ kind: "leaderZone", zone: "b" });
    stage.run(1000);
    const full = save();
    expect(save(full).counts).to.include({ unchanged: 3 });
  });

  it("holds a new time to live and a new policy, which keep the revision", () => {
    const { users, save } = filled();
    const full = save();
    users.p.call({ type: "txn", checks: [], ops: [{ op: "touch", key: "k", ttlMs: 60_000 }] });
    users.q.runOperation({ kind: "update", choices: { reads: "quorum" } });
    const [p, q] = new BackupChain([full, save(full)]).partitions();
    expect([[...p.pieces()][0].entries[0][2] > 0, q.policy.reads]).to.deep.equal([true, "quorum"]);
  });

  it("is refused as part of a broken chain", () => {
    const { save } = filled();
    const [full, other] = [save(), save()];
    const [first, sibling] = [save(full), save(full)];
    const second = save(first);
    const chains = [
      [[first], "is an incremental backup"],
      [[full, second], "is not named"],
      [[other, first], "different full backups"],
      [[full, other], "both full backups"],
      [[full, first, first], "the same backup"],
      [[full, sibling, second], "was not taken with --since"],
    ];
    for (const [files, cause] of chains) expect(() => new BackupChain(files)).to.throw(cause);
  });
});

describe("a backup that skips what is unavailable", () => {
  it("lists it, waits only once for a zone, and has the chain fall back on an earlier copy", () => {
    const { stage, users, save } = filled({ zones: threeZones });
    const inC = stage.connect("c");
    for (let index = 10; index < 50; index++) stage.user("c", `far${index}`, inC).put("k", "old");
    const full = save();
    stage.user("c", "far99", inC).put("k", "v");
    users.p.put("k", "new");
    const reconnect = stage.isolate(stage.namesIn("c"));
    expect(save(full).code).to.equal("UNAVAILABLE");
    const [skipped, startedAtMs] = [[], stage.scheduler.nowMs];
    const partial = save(full, { skip: (name) => skipped.push(name) });
    expect(stage.scheduler.nowMs - startedAtMs).to.be.below(10_000);
    expect([skipped.length, partial.counts]).to.deep.equal([41, { unchanged: 2, deleted: 0, missing: 41 }]);
    const missing = [...new BackupChain([full, partial]).missing()];
    expect(missing.filter(({ hasOlderCopy }) => !hasOlderCopy).map(({ name }) => name)).to.deep.equal(["far99"]);
    expect(statesIn(full, partial)).to.include({ p: "k=new", far10: "k=old" });
    reconnect();
    stage.run(6000);
    expect(statesIn(full, partial, save(partial))).to.include({ far99: "k=v", far10: "k=old" });
  });
});

describe("a restore of small partitions", () => {
  it("takes no election, puts each in its zone, and first sets the rules that the cluster lacks", () => {
    const source = filled({ zones: threeZones, zone: "b" });
    const { operator } = source;
    for (const match of ["eu/*", "us/*"]) operator.perform(setRule(operator.wire, { match, zones: ["b"] }, 5000));
    const backup = source.save();
    const stage = new Stage({ zones: { x: 3, y: 3 } });
    const [here, there] = [stage.connect("x"), stage.connect("y")];
    here.perform(setRule(here.wire, { match: "us/*", zones: ["x"] }, 5000));
    const clientIn = () => wait((done) => done(there.wire.rpc));
    const run = (options) => here.perform(restore(here.wire, backup, { ...restoreOptions, clientIn, ...options }));
    expect(run().message).to.include('the backup\'s rule for "eu/*" cannot be set');
    const electionsBefore = stage.counts.election_won;
    expect(run({ zones: new Map([["b", "y"]]) })).to.include({ done: 3 });
    expect(stage.counts.election_won).to.equal(electionsBefore);
    expect(stage.user("x", "q").describe()).to.include({ zone: "y", keys: 1 });
    const { command } = here.perform(readRules(here.wire, 5000));
    expect(command.map(({ match, zones }) => `${match} ${zones}`)).to.deep.equal(["eu/* y", "us/* x"]);
  });
});
