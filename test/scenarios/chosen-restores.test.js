import { expect } from "chai";
import { backUp } from "#dist/admin/backup.js";
import { restore } from "#dist/admin/restore.js";
import { inMemory, restoreOptions } from "../simulator/backups.js";
import { Stage } from "./stage.js";

/** A cluster with a backup in which each of `names` has its own name under the key `k`. */
function backedUp(names) {
  const stage = new Stage();
  const client = stage.connect("a");
  const user = (name) => stage.user("a", name, client);
  for (const name of names) user(name).put("k", name);
  const reader = client.perform(inMemory("backup", (writer) => backUp(client.wire, writer, "", 10_000)));
  /** Gives what the restore reports of each partition, or its error. */
  const run = (options) => {
    const outcomes = {};
    const report = (name, outcome) => (outcomes[name] = outcome);
    const result = client.perform(
      restore(client.wire, reader, { ...restoreOptions, timeoutMs: 10_000, report, ...options }),
    );
    return result.code ? { message: result.message, outcomes } : outcomes;
  };
  return { stage, user, run };
}

describe("a restore of one partition", () => {
  it("leaves alone another whose name starts with its name", () => {
    const { user, run } = backedUp(["user:42", "user:421"]);
    for (const name of ["user:42", "user:421"]) user(name).put("k", "later");
    expect(run({ only: { name: "user:42", as: "user:42" }, mode: "overwrite" })).to.deep.equal({ "user:42": "done" });
    expect([user("user:42").get("k"), user("user:421").get("k")]).to.deep.equal(["user:42", "later"]);
    expect(run({ only: { name: "user:4", as: "user:4" } }).message).to.include('has no partition "user:4"');
  });

  it("under another name is not mistaken for an earlier restore of something else to that name", () => {
    const { user, run } = backedUp(["x", "y"]);
    expect(run({ only: { name: "x", as: "copy" } })).to.deep.equal({ copy: "done" });
    expect(run({ only: { name: "x", as: "copy" } })).to.deep.equal({ copy: "before" });
    expect(run({ only: { name: "y", as: "copy" } })).to.deep.equal({ copy: "exists" });
    expect(run({ only: { name: "y", as: "copy" }, mode: "resume" })).to.deep.equal({ copy: "done" });
    expect(["x", "y", "copy"].map((name) => user(name).get("k"))).to.deep.equal(["x", "y", "y"]);
  });
});

describe("a dry run of a restore", () => {
  const expected = {
    keep: { deleted: "done", emptied: "done", own: "exists", restored: "before", "restored, written": "before" },
    resume: { deleted: "done", emptied: "done", own: "done", restored: "before", "restored, written": "done" },
    overwrite: { deleted: "done", emptied: "done", own: "done", restored: "done", "restored, written": "done" },
  };
  for (const [mode, outcomes] of Object.entries(expected)) {
    it(`in the mode ${mode} changes nothing, and reports what the real run then does`, () => {
      const names = Object.keys(outcomes);
      const { user, run } = backedUp(names);
      user("deleted").call({ type: "destroy" });
      user("emptied").call({ type: "txn", checks: [], ops: [{ op: "delete", key: "k" }] });
      run({ prefix: "restored", mode: "overwrite" });
      user("restored, written").put("k", "later");
      const revisions = () => names.map((name) => user(name).describe()?.revision);
      const before = revisions();
      expect(run({ mode, dryRun: true })).to.deep.equal(outcomes);
      expect(revisions()).to.deep.equal(before);
      expect(run({ mode })).to.deep.equal(outcomes);
    });
  }
});

describe("a restore that fails", () => {
  it("names the partition in its error, and reports it as unfinished", () => {
    const { stage, user, run } = backedUp(["x"]);
    user("x").runOperation({ kind: "update", choices: { nodeFailures: 0 } });
    stage.machine(user("x").describe().leader).kill();
    const { message, outcomes } = run({ mode: "overwrite" });
    expect([message.startsWith('partition "x": '), outcomes]).to.deep.equal([true, { x: "unfinished" }]);
  });
});
