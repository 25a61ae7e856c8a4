import { expect } from "chai";
import { ClosedError, CompactedError, ConflictError, InvalidArgumentError, LimitExceededError, limits } from "dpaxos";
import { defaultTuning } from "#dist/model/tuning.js";
import { until } from "../support/cluster.js";
import {
  abortAtEachStep,
  collect,
  describeOnBoth,
  eachOnItsPartition,
  failure,
  iteratorOf,
  keysOf,
  numbered,
  take,
} from "./sdk.js";

/** Its `ttlMs` is longer than any test, so a member that goes has left and not expired. */
const join = (partition, member, group = "g") => partition.join(group, { member, ttlMs: 600_000 });

function brief(event) {
  if (event.type === "message") return `${event.from}: ${event.text()}`;
  return [
    ...event.joined.map((name) => `+${name}`),
    ...event.left.map((name) => `-${name}`),
    `[${event.members}]`,
  ].join(" ");
}

async function next(group, count) {
  const loop = iteratorOf(group);
  const events = await take(loop, count);
  await loop.return();
  return events.map(brief);
}

describeOnBoth("a group", (sdk) => {
  eachOnItsPartition(sdk, {
    async "lets a loop be left while it waits, and gives the next loop every event"({ partition }) {
      const ann = await join(partition, "ann");
      const loop = iteratorOf(ann);
      await loop.next();
      const waiting = loop.next();
      await loop.return();
      expect(await waiting).to.include({ done: true });
      await ann.send("hello");
      expect(await next(ann, 1)).to.deep.equal(["ann: hello"]);
    },

    async "shows a member everything from the view with it to the view without it"({ name, partition }) {
      const zoe = await join(partition, "zoe");
      await zoe.send("before");
      const ann = await join(sdk.tokyo.partition(name), "ann");
      await ann.send("hello");
      await zoe.leave();
      await ann.send("after");
      await ann.leave();
      const both = ["+ann [zoe,ann]", "ann: hello", "-zoe [ann]"];
      expect((await collect(zoe)).map(brief)).to.deep.equal(["+zoe [zoe]", "zoe: before", ...both]);
      expect((await collect(ann)).map(brief)).to.deep.equal([...both, "ann: after", "-ann []"]);
      expect(await partition.describe()).to.include({ keys: 0 });
    },

    async "gives all members one order of concurrent messages, also while it moves"({ name, partition }) {
      const members = [];
      for (const zone of ["california", "virginia", "tokyo"]) members.push(await join(sdk[zone].partition(name), zone));
      const reading = Promise.all(members.map((member, index) => next(member, 3 - index + 30)));
      const speak = async (member) => {
        for (const text of numbered(10)) await member.send(text);
      };
      await Promise.all([...members.map(speak), partition.moveTo("virginia")]);
      const [first, ...others] = (await reading).map((events) => events.slice(-30));
      expect(others).to.deep.equal([first, first]);
      expect(first.filter((line) => line.startsWith("tokyo"))).to.deep.equal(numbered(10).map((n) => `tokyo: ${n}`));
    },

    async "carries bytes, JSON and empty messages, each with its revision"({ partition }) {
      const member = await partition.join("g");
      const sent = [await member.send(Uint8Array.of(0, 255)), await member.send('{"a":1}'), await member.send("")];
      const [view, ...messages] = await take(iteratorOf(member), 4);
      expect(view.members).to.deep.equal([member.member]);
      expect(messages.map(({ revision }) => ({ revision }))).to.deep.equal(sent);
      expect([[...messages[0].value], messages[1].json(), messages[2].text()]).to.deep.equal([[0, 255], { a: 1 }, ""]);
      await member.leave();
    },

    async "is independent of other groups, keys and locks"({ partition }) {
      const [one, other] = await Promise.all([join(partition, "m", "g"), join(partition, "m", "gm")]);
      await Promise.all([other.send("theirs"), partition.put("g", "v"), partition.lock("g")]);
      await one.send("ours");
      expect(await next(one, 2)).to.deep.equal(["+m [m]", "m: ours"]);
      expect(await keysOf(partition)).to.deep.equal(["g"]);
    },

    async "refuses a name that a member has, and gives it out again once that has left"({ partition }) {
      const first = await join(partition, "m");
      await failure(join(partition, "m"), ConflictError, '"m" already');
      await first[Symbol.asyncDispose]();
      const second = await join(partition, "m");
      await first.leave();
      expect(first.signal.reason).to.be.instanceOf(ClosedError);
      await failure(first.send("late"), ConflictError, "no longer");
      await second.send("here");
      expect(await next(second, 2)).to.deep.equal(["+m [m]", "m: here"]);
    },

    async "has one reader at a time, and a later one goes on where that has stopped"({ partition }) {
      const member = await join(partition, "m");
      for (const text of ["1", "2"]) await member.send(text);
      const loop = iteratorOf(member);
      await take(loop, 1);
      await failure(collect(member), InvalidArgumentError, "another loop");
      await loop.return();
      expect([await next(member, 1), await next(member, 1)]).to.deep.equal([["m: 1"], ["m: 2"]]);
    },

    async "is left by a client that is closed"({ name, partition }) {
      const stayer = await join(partition, "stayer");
      const client = await sdk.cluster.connect("tokyo");
      const goer = await join(client.partition(name), "goer");
      await Promise.all([failure(collect(goer), ClosedError, 'group "g"'), client.close()]);
      expect((await next(stayer, 3)).at(-1)).to.equal("-goer [stayer]");
      await failure(goer.send("late"), ClosedError);
    },

    async "leaves a name free after a join that was aborted at any step"({ partition }) {
      await partition.create();
      await abortAtEachStep(
        (signal) => partition.join("g", { member: "m", ttlMs: 600_000, signal }),
        async (member) => (member ?? (await until(() => join(partition, "m")))).leave(),
      );
    },

    async "tells its members when its partition is deleted"({ partition }) {
      const member = await join(partition, "m");
      await next(member, 1);
      await Promise.all([failure(collect(member), CompactedError), partition.destroy()]);
      expect(member.signal.aborted).to.equal(true);
    },

    async "is refused with bad arguments"({ partition }) {
      for (const words of [[""], [7], ["g", null], ["g", { member: "" }], ["g", { ttlMs: 1 }], ["g", { name: "m" }]])
        await failure(partition.join(...words), InvalidArgumentError);
      await failure(partition.join("g", { member: "m".repeat(257) }), LimitExceededError);
      const member = await join(partition, "m".repeat(256), "g".repeat(256));
      await failure(member.send({ a: 1 }), InvalidArgumentError, "a value");
      await failure(member.send(Buffer.alloc(limits.valueBytes + 1)), LimitExceededError);
      await failure(member.leave({ timeout: 1 }), InvalidArgumentError);
      await member.send("still here");
      expect(await next(member, 2)).to.have.length(2);
    },
  });

  describe("with a member that has not read for longer than the history lasts", () => {
    it("removes that member", async () => {
      const slow = await join(sdk.partition, "slow");
      const value = Buffer.alloc(limits.valueBytes);
      for (let bytes = -2 * value.length; bytes < defaultTuning.historyBytes; bytes += value.length)
        await sdk.partition.put("k", value);
      const witness = await join(sdk.partition, "witness");
      await failure(collect(slow), CompactedError, 'group "g"');
      expect(await next(witness, 2)).to.deep.equal(["+witness [slow,witness]", "-slow [witness]"]);
    });
  });
});
