import { expect } from "chai";
import { findUnmet, readRules, removeRule, setRule } from "#dist/admin/policy-rules.js";
import { readClusterInfo } from "#dist/directory/cluster-info.js";
import { setUpgradeHold } from "#dist/admin/upgrade.js";
import { swapMembership } from "#dist/directory/records.js";
import { nodesIn, put, Stage, threeZones } from "./stage.js";

const timeoutMs = 10_000;
const secret = "a value that must stay in its zone";

/** The cluster file has one rule, which gives every partition `placement: manual`. */
function setUp(options = {}) {
  const stage = new Stage({ zones: threeZones, ...options });
  const operator = stage.connect("a");
  const run = (task, ...given) => operator.perform(task(operator.wire, ...given, timeoutMs));
  const create = (name, zone = "a") => {
    const user = stage.user(zone, name);
    user.put("k", secret);
    return user.describe();
  };
  return { stage, operator, run, create };
}

describe("a rule that is set by command", () => {
  it("comes before the cluster file's, until it is removed", () => {
    const { stage, run, create } = setUp();
    run(setRule, { match: "eu/*", zones: ["b"] });
    expect(create("eu/anna").policy).to.deep.include({ zones: ["b"], placement: "follow" });
    expect(stage.holdersOf(secret)).to.deep.equal(nodesIn("b"));
    expect(create("us/bob").policy).to.deep.include({ zones: null, placement: "manual" });
    expect(run(removeRule, "eu/*").removed).to.deep.equal({ match: "eu/*", zones: ["b"] });
    expect(create("eu/ben").zone).to.equal("a");
    expect(stage.user("a", "eu/anna").describe().policy.zones).to.deep.equal(["b"]);
  });

  it("binds a zone that was cut off when it was set, and whose nodes had planned the partition already", () => {
    const { stage, run } = setUp();
    const user = stage.user("c", "eu/anna");
    const mend = stage.isolate(stage.namesIn("c"));
    const write = user.start(put("k", secret), { timeoutMs: 60_000 });
    stage.run(400);
    run(setRule, { match: "eu/*", zones: ["b"] });
    mend();
    stage.until(() => write.output, "the write");
    expect(write.output.ok).to.equal(true);
    stage.untilSilent();
    expect(stage.holdersOf(secret)).to.deep.equal(nodesIn("b"));
  });

  it("outlasts a restart of every node and a change of the members", () => {
    const { stage, run, create } = setUp();
    run(setRule, { match: "eu/*", zones: ["b"] });
    for (const machine of stage.machines) machine.kill();
    for (const machine of stage.machines) machine.start();
    stage.change({ kind: "add", node: stage.addMachine("a").name, zone: "a" });
    expect(create("eu/anna").zone).to.equal("b");
  });

  it("outlasts a command that writes the membership back without the fields of version 2", () => {
    const { stage, operator, run, create } = setUp();
    run(setRule, { match: "eu/*", zones: ["b"] });
    const { version, epoch, settled, zones, closing, directory } = run(readClusterInfo).membership;
    const stripped = { version, epoch, settled, zones, closing, directory };
    expect(operator.perform(swapMembership(operator.wire.rpc, stripped, timeoutMs))).to.equal(true);
    stage.run(2000);
    expect(create("eu/anna").zone).to.equal("b");
  });

  it("is kept when others are set at the same time", () => {
    const { stage, run } = setUp();
    const results = [];
    for (const zone of ["a", "b", "c"].map((name) => stage.connect(name)))
      zone.launch(setRule(zone.wire, { match: `${zone.zone}/*` }, timeoutMs), (result) => results.push(result));
    stage.until(() => results.length === 3, "the commands");
    expect(run(readRules).command).to.deep.equal([{ match: "a/*" }, { match: "b/*" }, { match: "c/*" }]);
  });

  it("keeps the zone that it needs from being drained", () => {
    const { stage, run } = setUp();
    run(setRule, { match: "eu/*", zones: ["b"] });
    expect(stage.beginChange({ kind: "drain", zone: "b" }).message).to.include(
      'the rule for "eu/*" cannot do without it',
    );
    run(removeRule, "eu/*");
    stage.change({ kind: "drain", zone: "b" });
    expect(run(setRule, { match: "eu/*", zones: ["b"] }).message).to.include("the cluster cannot meet this rule");
  });

  it("leaves existing partitions alone, and finds those that do not meet it", () => {
    const { stage, run, create } = setUp();
    for (const name of ["eu/anna", "eu/ben", "eu/vip/cleo", "europe"]) create(name);
    stage.user("a", "eu/ben").runOperation({ kind: "update", choices: { zones: ["b"] } });
    stage.untilSilent();
    run(setRule, { match: "eu/vip/*", zoneFailures: 1 });
    const rule = { match: "eu/*", zones: ["b", "c"] };
    const { rules } = run(setRule, rule);
    const unmet = (only) => run(findUnmet, rules, only).partitions.map(({ name, fields }) => `${name} ${fields}`);
    expect(unmet(rule)).to.deep.equal(["eu/anna zones"]);
    expect(unmet(undefined)).to.deep.equal(["eu/anna zones", "eu/vip/cleo zoneFailures"]);
    expect(stage.user("a", "eu/anna").describe().zone).to.equal("a");
  });

  it("is refused at version 1, where a node may not know of such rules", () => {
    const { stage, run } = setUp({ clusterVersion: 1 });
    stage.machine("c3").kill();
    expect(run(setUpgradeHold, true)).to.equal(1);
    const { version } = run(readClusterInfo).membership;
    expect(run(setRule, { match: "eu/*", zones: ["b"] }).message).to.include("this one is at version 1");
    expect(run(removeRule, "eu/*").removed).to.equal(undefined);
    expect(run(readClusterInfo).membership.version).to.equal(version);
  });
});
