import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { dpaxos } from "../cli/command.js";
import { startCluster, until } from "../support/cluster.js";

const original = {
  name: "two",
  zones: { tokyo: { nodes: 2 }, paris: { nodes: 1 } },
  rttMs: { tokyo: { paris: 200 } },
  partitions: [{ match: "*", placement: "manual" }],
};
const withRule = { ...original, partitions: [{ match: "eu/*", zones: ["paris"] }, ...original.partitions] };
const ruleText = 'the rule for "eu/*" is { zones: [paris] }';

describe("a running cluster", () => {
  let cluster, testbed, client;
  const run = (...words) => dpaxos([...words, "--server", testbed.natsUrl("tokyo")]);
  /** By a rename, as a node may be reading the file. */
  const saveText = (text, path = testbed.zonesFile) => {
    writeFileSync(`${path}.new`, text);
    renameSync(`${path}.new`, path);
  };
  const save = (file, path) => saveText(JSON.stringify(file), path);
  const logOf = (node) => readFileSync(join(testbed.dir, "logs", `${node}.log`), "utf8").replaceAll('\\"', '"');
  /** A node that is slow on a busy machine does not answer, and its file is then unknown. */
  const whenAllUp = (get) =>
    until(async () => {
      const status = await get();
      return status.nodes.every(({ state, unreachable }) => state === "up" && unreachable.length === 0) && status;
    });
  const disagreements = async () => (await whenAllUp(() => client.status())).fileDisagreements;
  const strictStatus = (...words) =>
    whenAllUp(async () => {
      const { status, stdout } = await run("status", "--strict", "--json", ...words);
      return { status, ...JSON.parse(stdout) };
    });
  const restart = async (node) => {
    await testbed.kill(node);
    await testbed.start(node);
    await until(() => testbed.isReady(node));
  };

  before(async () => {
    cluster = await startCluster({ zones: original, delay: false });
    ({ testbed } = cluster);
    client = await cluster.connect("tokyo");
  });
  afterEach(() => save(original));
  after(() => cluster?.stop());

  it("says at once that its file has been edited, and that the edit is not in force", async () => {
    saveText(`# Only a comment and the layout differ.\n${JSON.stringify(original, null, 1)}`);
    expect(await disagreements()).to.deep.equal([]);
    save(withRule);
    const { status, problems } = await strictStatus();
    const edited = problems.find(({ kind }) => kind === "file-edited");
    expect(status).to.equal(1);
    expect(edited).to.deep.include({ severity: "warning", nodes: ["tokyo-1", "tokyo-2", "paris-1"] });
    expect(edited.message).to.include(`${ruleText} in the file, and missing at the node`);
    const overHttp = await (await fetch(`${testbed.httpUrl("paris-1")}/v1/status`)).json();
    expect(overHttp.problems.map(({ kind }) => kind)).to.include("file-edited");
  });

  it("names a file that is gone or broken, and one that lists other members", async () => {
    const found = async () => (await disagreements()).map(({ kind, differences }) => `${kind}: ${differences}`).join();
    rmSync(testbed.zonesFile);
    expect(await found()).to.match(/^unreadable: .*there is no such file/);
    save({ ...original, repairAfter: 5 });
    expect(await found()).to.match(/^unreadable: .*unknown key "repairAfter"/);
    save({ ...original, zones: { ...original.zones, paris: { nodes: 2 } } });
    expect(await found()).to.equal("members: paris-2 is in the file, but is not a member");
    save(original);
    expect(await found()).to.equal("");
  });

  it("names a node that was started on another file, in its log and in status", async () => {
    save({ ...withRule, repairAfterMs: "never", rttMs: { tokyo: { paris: 20 } } });
    await restart("paris-1");
    const differences = [
      `${ruleText} there, and missing at tokyo-1`,
      "repairAfterMs is never there, and 300000 at tokyo-1",
      "the round trip between tokyo and paris is 20 ms there, and 200 ms at tokyo-1",
    ];
    expect(await disagreements()).to.deep.include({ kind: "peers", nodes: ["paris-1"], differences });
    await until(() => logOf("paris-1").includes(`${ruleText} here, and missing at tokyo-2`));
    expect(logOf("paris-1")).to.include("is 20 ms in the file, and 200 ms on record");
    save(original);
    await restart("paris-1");
    expect(await disagreements()).to.deep.equal([]);
  });

  it("is compared with the file that status or init is given", async () => {
    const given = join(testbed.dir, "given.json");
    save(withRule, given);
    const [same, other, init] = await Promise.all([
      strictStatus("--zones", testbed.zonesFile),
      strictStatus("--zones", given),
      run("init", "--zones", given),
    ]);
    expect(same.fileDisagreements).to.deep.equal([]);
    expect(other.status).to.equal(1);
    const cause = `${ruleText} in the file, and missing at the nodes`;
    expect(other.problems.find(({ kind }) => kind === "file-given").message).to.include(cause);
    expect([init.status, init.stderr.includes(cause)], init.stderr).to.deep.equal([0, true]);
  });

  it("takes a rule by command, and lists the partitions that do not meet it", async () => {
    await client.partition("eu/old").put("k", "v");
    const set = await run("policy", "set", "eu/*", "--zones", "paris");
    expect(set.status, set.stderr).to.equal(0);
    expect(set.stdout).to.match(/1 existing partition does not meet it:\n.*\neu\/old +eu\/\* +\{ zones: all \}/);
    await client.partition("eu/anna").put("k", "v");
    expect((await client.partition("eu/anna").describe()).zone).to.equal("paris");

    const [list, unknown, ofFile] = await Promise.all([
      run("policy", "list", "--check", "--json"),
      run("policy", "set", "us/*", "--zones", "ohio"),
      run("policy", "remove", "*"),
    ]);
    const { rules, unmet } = JSON.parse(list.stdout);
    expect(rules).to.deep.equal([
      { match: "eu/*", zones: ["paris"], source: "command" },
      { match: "*", placement: "manual", source: "file" },
    ]);
    expect([list.status, unmet.count, unmet.partitions[0].name]).to.deep.equal([1, 1, "eu/old"]);
    expect([unknown.status, unknown.stderr.includes('there is no zone "ohio"')]).to.deep.equal([2, true]);
    expect([ofFile.status, ofFile.stderr.includes("is in the cluster file")]).to.deep.equal([1, true]);
    expect(await disagreements()).to.deep.equal([]);

    expect(JSON.parse((await run("policy", "remove", "eu/*", "--json")).stdout)).to.deep.equal({ removed: true });
    await client.partition("eu/ben").put("k", "v");
    expect((await client.partition("eu/ben").describe()).zone).to.equal("tokyo");
  });
});
