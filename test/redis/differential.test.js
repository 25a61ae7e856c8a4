import { expect } from "chai";
import { executorCommands } from "#dist/gateway/redis/executor-commands.js";
import { redisCommands } from "#dist/kv/redis/command-table.js";
import { needsPrograms } from "../support/needs.js";
import { compareWithRedis } from "./differential/compare.js";
import { generators } from "./differential/episode.js";
import { serverTarget, stateMachineTarget } from "./differential/targets.js";
import { startRealRedis } from "./real-redis.js";

const namesOf = (commands) => commands.map(({ name }) => name);

needsPrograms("redis-server").describe("the Redis commands, beside a real Redis", function () {
  this.timeout(600_000);
  let redis;
  before(async () => (redis = await startRealRedis()));
  after(() => redis?.stop());

  async function expectAgreement(target, options, commands) {
    const tally = await compareWithRedis(target, redis.client, options);
    expect(tally.mismatches.join("\n")).to.equal("");
    expect([...tally.succeeded]).to.include.members(namesOf(commands));
    expect(tally.errors / tally.commands).to.be.within(0.05, 0.3);
  }

  it("all have a generator of arguments", () => {
    expect(Object.keys(generators)).to.have.members(namesOf(executorCommands));
  });

  it("have its arities, flags and positions of keys", async () => {
    const [, ...rows] = await redis.client.call("command", "info", ...namesOf(executorCommands));
    const theirs = rows.map(([, name, arity, flags, first, last, step]) => ({
      name: name.slice(1),
      arity: Number(arity.slice(1)),
      flags: ["write", "readonly", "blocking"].filter((flag) => flags.includes(`+${flag}`)),
      keys: [first, last, step].map((position) => Number(position.slice(1))),
    }));
    const ours = executorCommands.map(({ name, arity, flags, keys }) => ({ name, arity, flags, keys }));
    expect(ours).to.deep.equal(theirs);
  });

  it("give its replies in a state machine", () =>
    expectAgreement(stateMachineTarget(), { from: 1, commands: 86_000 }, redisCommands));

  describe("through a node", () => {
    let target;
    before(async () => (target = await serverTarget()));
    after(() => target?.stop());

    it("give its replies in pipelines on one tag", () =>
      expectAgreement({ ...target, isServer: false }, { from: 500, commands: 10_000 }, []));

    it("give its replies on keys of several tags, after WATCH, and on all keys", () =>
      expectAgreement(target, { from: 1000, commands: 4000 }, []));
  });
});
