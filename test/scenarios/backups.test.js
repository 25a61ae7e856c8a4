import { expect } from "chai";
import { declareLost, indexBackup, recreateLostPartitions, saveLostPartitions } from "#dist/admin/abandon.js";
import { backUp } from "#dist/admin/backup.js";
import { restore } from "#dist/admin/restore.js";
import { acquireLock } from "#dist/sdk/recipes/lock-queue.js";
import { inMemory, restoreOptions, savedState } from "../simulator/backups.js";
import { get, put, Stage, threeZones } from "./stage.js";

const tuning = { chunkBytes: 300 };
const backUpWith = (client, id = "backup") => inMemory(id, (writer) => backUp(client.wire, writer, "", 10_000));
const restoreWith = (client, reader, options) =>
  restore(client.wire, reader, { ...restoreOptions, timeoutMs: 10_000, ...options });

function fill(user, count) {
  const ops = Array.from({ length: count }, (_, index) => ({ op: "put", key: `k${index}`, value: `value ${index}` }));
  return user.call({ type: "txn", checks: [], ops }).revision;
}

describe("a backup", () => {
  it("begins a partition again when the node that it reads from dies", () => {
    const stage = new Stage({ tuning });
    const user = stage.user("a");
    fill(user, 100);
    const { leader } = user.describe();
    stage.scheduler.after(12, () => stage.machine(leader).kill());
    const reader = user.client.perform(backUpWith(user.client));
    expect(reader.totals).to.deep.equal({ partitions: 1, keys: 100 });
    expect([...reader.partitions()][0].source).to.not.equal(leader);
  });

  it("keeps a key's time of expiry", () => {
    const stage = new Stage();
    const user = stage.user("a");
    user.call({ type: "txn", checks: [], ops: [{ op: "put", key: "k", value: "v", ttlMs: 5000 }] });
    const reader = user.client.perform(backUpWith(user.client));
    user.put("k", "for ever");
    user.client.perform(restoreWith(user.client, reader, { mode: "overwrite" }));
    expect(user.get("k")).to.equal("v");
    stage.run(6000);
    expect(user.get("k")).to.equal(undefined);
  });
});

describe("a restore", () => {
  it("gives revisions that match none from before it, while clients run (etcd 16028)", () => {
    const stage = new Stage({ tuning });
    const user = stage.user("a");
    const seen = [fill(user, 1000), fill(stage.user("a"), 1000)];
    user.put("beyond a page", "v");
    const reader = user.client.perform(backUpWith(user.client));
    const load = stage.load(stage.user("a"));
    stage.run(200);
    seen.push(...load.outputs.map(({ revision }) => revision));
    expect(user.client.perform(restoreWith(user.client, reader))).to.deep.equal({ done: 0, before: 0, exists: 1 });
    expect(user.client.perform(restoreWith(user.client, reader, { mode: "overwrite" }))).to.deep.equal({
      done: 1,
      before: 0,
      exists: 0,
    });
    stage.run(1000);
    const outputs = load.stop();
    expect(outputs.filter(({ code }) => code)).to.deep.equal([]);
    const restored = user.call(get("k7")).results[0].entry;
    const after = outputs.filter(({ revision }) => revision > restored.revision);
    expect([restored.value, user.get("n")]).to.deep.equal(["value 7", String(after.length)]);
    expect(restored.revision).to.be.above(Math.max(...seen));

    // The same backup in another cluster, which knows nothing of what came after it here.
    const later = new Stage({ zones: { x: 3 } });
    later.run(stage.scheduler.nowMs);
    const there = later.user("x");
    there.client.perform(restoreWith(there.client, reader));
    expect(there.call(get("k7")).results[0].entry.revision).to.be.above(
      Math.max(...outputs.map(({ revision }) => revision)),
    );
  });

  it("serves nothing of a partition that it has half loaded, and resumes when it is run again", () => {
    const source = new Stage({ tuning });
    const { client } = source.user("a");
    fill(source.user("a"), 100);
    const reader = client.perform(backUpWith(client));
    const stage = new Stage({ zones: { b: 3, c: 3 } });
    const user = stage.user("b");
    const zones = new Map([["a", "c"]]);
    const kill = user.client.launch(restoreWith(user.client, reader, { zones }));
    stage.until(() => stage.holdersOf("value 50").length > 0, "half of the keys");
    kill();
    for (const input of [get("k0"), put("k0", "v")])
      expect(user.call(input, { timeoutMs: 1500 }).message).to.include("is being restored");
    const slotsBefore = stage.counts.slot_chosen;
    expect(user.client.perform(restoreWith(user.client, reader))).to.include({ done: 1 });
    expect(stage.counts.slot_chosen - slotsBefore).to.be.below([...[...reader.partitions()][0].pieces()].length);
    expect(user.describe()).to.include({ keys: 100, zone: "c" });
    const resume = () => user.client.perform(restoreWith(user.client, reader, { mode: "resume" }));
    expect(resume()).to.include({ before: 1 });
    user.put("k0", "later");
    expect(user.client.perform(restoreWith(user.client, reader))).to.include({ before: 1 });
    expect([user.get("k0"), resume().done, user.get("k0")]).to.deep.equal(["later", 1, "value 0"]);
  });

  it("leaves a lock with its holder", () => {
    const stage = new Stage();
    const user = stage.user("a");
    user.put("k", "v");
    const reader = user.client.perform(backUpWith(user.client));
    const take = (id) =>
      user.client.perform(acquireLock(user.client.wire.rpc, "p", { lock: "l", id, ttlMs: 60_000, timeoutMs: 500 }));
    expect(take("first").code).to.equal(undefined);
    expect(user.client.perform(restoreWith(user.client, reader, { mode: "overwrite" }))).to.include({ done: 1 });
    expect(take("second").code).to.equal("CONFLICT");
  });
});

describe("abandoning a zone", () => {
  function abandon({ clients: [operator], safety }, target, backup) {
    const loss = operator.perform(declareLost(operator.wire, target, false, 5000));
    if (loss.code) return loss;
    const salvaged = operator.perform(
      inMemory("salvage", (writer) =>
        saveLostPartitions(operator.wire, loss, indexBackup(backup, "simulated"), writer),
      ),
    );
    for (const { id } of salvaged.partitions()) safety.factsById.get(id).isDeleted = true;
    const fates = {};
    const failure = operator.perform(
      recreateLostPartitions(operator.wire, salvaged, 5000, ({ partition, source }) => (fates[partition] = source)),
    );
    expect(failure?.message).to.equal(undefined);
    return { fates, salvaged };
  }

  it("lets it serve its own clients while it is cut off, and no more once it is back", () => {
    const stage = new Stage({ zones: threeZones });
    const [mirrored, saved, bare] = ["mirrored", "saved", "bare"].map((name) => stage.user("c", name));
    mirrored.client.wait("mirrored", { type: "create", policy: { mirrors: ["b"] } });
    for (const user of [mirrored, saved]) user.put("k", "old");
    const backup = stage.clients[0].perform(backUpWith(stage.clients[0]));
    for (const user of [mirrored, bare]) user.put("k", "new");
    stage.run(200);
    expect(abandon(stage, { zone: "c" }).message).to.include("answers, so it is not lost");

    const mend = stage.isolate(stage.namesIn("c"));
    const { fates } = abandon(stage, { zone: "c" }, backup);
    expect({ ...fates, mirrored: fates.mirrored[0] }).to.deep.equal({ mirrored: "b", saved: "a backup", bare: null });

    const { revision } = mirrored.put("k", "doomed");
    stage.until(() => !stage.isChanging, "the change to end");
    mend();
    stage.until(
      () => stage.namesIn("c").every((name) => (stage.machine(name)?.node.state ?? "removed") === "removed"),
      "the zone to stop",
      2000,
    );
    expect([mirrored, saved, bare].map((user) => user.get("k"))).to.deep.equal(["new", "old", undefined]);
    expect(mirrored.put("k", "later").revision).to.be.above(revision);
  });

  it("loses nothing of a partition that has only its Leader Zone there, or that survives a zone", () => {
    const stage = new Stage({ zones: { ...threeZones, d: 3 }, partitions: [{ match: "bank", zoneFailures: 1 }] });
    const [user, bank] = [stage.user("a"), stage.user("c", "bank")];
    for (const each of [user, bank]) each.put("k", "v");
    user.runOperation({ kind: "leaderZone", zone: "c" });
    for (const name of ["c1", "c2", "c3"]) stage.machine(name).powerOff();
    user.put("k", "last");

    const { salvaged } = abandon(stage, { zone: "c" });
    expect([...salvaged.partitions()].map((saved) => `${saved.name} ${savedState(saved)}`)).to.deep.equal(["p k=last"]);
    stage.untilChanged();
    expect([user.get("k"), bank.get("k")]).to.deep.equal(["last", "v"]);
  });

  it("leaves a partition alone whose leader can take it off the zone", () => {
    const stage = new Stage({ zones: threeZones, policy: { election: "flexible" } });
    const user = stage.user("a");
    const load = stage.load(user, { everyMs: 50 });
    stage.run(500);
    for (const name of ["c1", "c2", "c3"]) stage.machine(name).powerOff();
    expect(abandon(stage, { zone: "c" }).fates).to.deep.equal({});
    stage.untilChanged();
    expect(load.stop().filter(({ code }) => code)).to.deep.equal([]);
    stage.history.check();
  });

  it("takes no write after a partition's copy is saved, also after a restart", () => {
    const stage = new Stage({ zones: threeZones });
    const user = stage.user("a");
    user.put("k", "v");
    user.runOperation({ kind: "leaderZone", zone: "c" });
    for (const name of ["c1", "c2", "c3"]) stage.machine(name).powerOff();
    const { client } = user;
    const loss = client.perform(declareLost(client.wire, { zone: "c" }, false, 5000));
    user.put("k", "before the salvage");
    const salvaged = client.perform(
      inMemory("salvage", (writer) => saveLostPartitions(client.wire, loss, new Map(), writer)),
    );
    expect(savedState([...salvaged.partitions()][0])).to.equal("k=before the salvage");
    expect(user.call(put("k", "too late"), { timeoutMs: 2000 }).code).to.equal("UNAVAILABLE");
    for (const machine of stage.machines) machine.kill();
    for (const machine of stage.machines) machine.start();
    expect(user.call(get("k"), { timeoutMs: 5000 }).message).to.include("has lost its quorum for good");
  });

  it("takes nothing from a backup of another cluster, or of an earlier partition of that name", () => {
    const stage = new Stage({ zones: threeZones });
    const user = stage.user("c");
    user.put("k", "deleted since");
    const backup = user.client.perform(backUpWith(user.client));
    expect(() => indexBackup(backup, "another")).to.throw("of another cluster");
    user.call({ type: "destroy" });
    user.put("k", "v");
    for (const name of ["c1", "c2", "c3"]) stage.machine(name).powerOff();
    expect(abandon(stage, { zone: "c" }, backup).fates).to.deep.equal({ p: null });
  });

  it("is refused if the directory needs that zone", () => {
    const stage = new Stage({ zones: { a: 3, b: 3 } });
    expect(abandon(stage, { zone: "a" }).message).to.include("the directory cannot do without those nodes");
  });
});
