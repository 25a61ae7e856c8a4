import { expect } from "chai";
import { InvalidArgumentError } from "dpaxos";
import * as embedded from "dpaxos/embedded";
import { dpaxos } from "../cli/command.js";
import { collect, failure } from "../sdk/sdk.js";
import { startCluster, until } from "../support/cluster.js";

const zones = { name: "two", zones: { home: { nodes: 1 }, away: { nodes: 1 } }, rttMs: { home: { away: 100 } } };
const [noFollow, withFollow] = [{ follow: false }, { follow: true }];

/** Enough requests to move a partition, if they count. */
async function repeat(call, times = 5) {
  for (let turn = 0; turn < times; turn++) await call();
}

/** Gives a function that creates a partition at home, runs `use` on its name, and tells whether that has moved it. */
function probeWith(home, away) {
  let count = 0;
  const hasMoved = async (name) => {
    const { move, lastMove } = await home.partition(name).describe();
    return move !== null || lastMove !== null;
  };
  return async (use) => {
    const [name, control] = [`p${++count}`, `control${count}`];
    for (const each of [name, control]) await home.partition(each).put("k", "v");
    await use(name);
    // The leader decides for all its partitions in one tick, so once the control has moved, it has decided for both.
    await repeat(() => away.partition(control).put("k", "w"));
    await until(() => hasMoved(control));
    return hasMoved(name);
  };
}

describe("the follow option", () => {
  let cluster, away, awayNoFollow, moves;
  before(async () => {
    cluster = await startCluster({ zones, delay: false });
    [away, awayNoFollow] = await Promise.all([cluster.connect("away"), cluster.connect("away", noFollow)]);
    moves = probeWith(await cluster.connect("home"), away);
  });
  after(() => cluster?.stop());

  /** Runs the cases side by side. Each is a use of a partition, and whether it moves the partition. */
  async function expectMoves(cases) {
    const outcomes = await Promise.all(Object.entries(cases).map(async ([what, [use]]) => [what, await moves(use)]));
    expect(outcomes).to.deep.equal(Object.entries(cases).map(([what, [, expected]]) => [what, expected]));
  }

  it("is taken from the call, else from the handle, else from the client", async () => {
    const puts = (client, ofHandle, ofCall) => (name) =>
      repeat(() => client.partition(name, ofHandle).put("k", "w", ofCall));
    await expectMoves({
      "by default": [puts(away), true],
      client: [puts(awayNoFollow), false],
      handle: [puts(away, noFollow), false],
      call: [puts(away, {}, noFollow), false],
      "handle over client": [puts(awayNoFollow, withFollow), true],
      "call over handle": [puts(away, noFollow, withFollow), true],
      "call over both": [puts(awayNoFollow, withFollow, noFollow), false],
    });
  });

  it("holds for every kind of call, and for all that a lock or a group sends", async () => {
    const uses = {
      writes: (partition, options) =>
        repeat(async () => {
          await partition.increment("n", 1, options);
          await partition.putIfAbsent("a", "v", options);
          await partition.touch("a", 60_000, options);
          await partition.delete("a", options);
          await partition.txn({ ops: [{ op: "put", key: "k", value: "w" }] }, options);
        }),
      transact: (partition, options) =>
        repeat(() => partition.transact(async (tx) => tx.put("k", `${(await tx.get("k")).revision}`), options)),
      lock: (partition, options) => repeat(async () => (await partition.lock("l", options)).release()),
      group: async (partition, options) => {
        const group = await partition.join("g", options);
        await repeat(() => group.send("hello"));
        await group.leave();
      },
    };
    const cases = Object.entries(uses).flatMap(([what, use]) => [
      [`${what} by call`, [(name) => use(away.partition(name), noFollow), false]],
      [`${what} by client`, [(name) => use(awayNoFollow.partition(name)), false]],
      [`${what} overridden`, [(name) => use(awayNoFollow.partition(name), withFollow), true]],
    ]);
    const sendWithFollow = async (name) => {
      const group = await awayNoFollow.partition(name).join("g");
      await repeat(() => group.send("hello", withFollow));
    };
    await expectMoves({ ...Object.fromEntries(cases), "send over join": [sendWithFollow, true] });
  });

  it("is a parameter over HTTP, and a flag of the commands", async () => {
    const { testbed } = cluster;
    const send = (query) => (name) =>
      repeat(async () => {
        const calls = [
          ["PUT", "keys/k", "w"],
          ["GET", "keys/k"],
          ["GET", "keys"],
          ["DELETE", "keys/k"],
          ["POST", "txn", '{"ops":[{"op":"increment","key":"n"}]}'],
        ];
        for (const [method, path, body] of calls) {
          const url = `${testbed.httpUrl("away-1")}/v1/partitions/${name}/${path}${query}`;
          const response = await fetch(url, { method, body });
          expect(response.status, await response.text()).to.equal(200);
        }
      });
    const run = (flags) => (name) =>
      repeat(async () => {
        const where = ["--server", testbed.natsUrl("away"), "--zone", "away"];
        const { status, stderr } = await dpaxos(["increment", ...flags, name, "n", ...where]);
        expect(status, stderr).to.equal(0);
      }, 4);
    await expectMoves({
      HTTP: [send(""), true],
      "?follow=false": [send("?follow=false"), false],
      command: [run([]), true],
      "--no-follow": [run(["--no-follow"]), false],
    });
  });

  it("must be a boolean", async () => {
    const [bad, cause] = [{ follow: "false" }, "follow must be true or false, not string"];
    const partition = away.partition("p");
    const calls = [
      () => cluster.connect("away", bad),
      async () => away.partition("p", bad),
      async () => partition.watch(bad),
      () => partition.get("k", bad),
      () => collect(partition.list(bad)),
      () => partition.transact(() => undefined, bad),
      () => partition.lock("l", bad),
      () => partition.describe(bad),
    ];
    for (const call of calls) await failure(call(), InvalidArgumentError, cause);
    expect(() => away.partition("p", { folow: false })).to.throw(InvalidArgumentError, 'no "folow"');
  });

  it("is an option of an embedded cluster's clients", async () => {
    const embeddedCluster = await embedded.startCluster({ config: zones });
    try {
      const [home, near, nearNoFollow] = await Promise.all(
        [{ zone: "home" }, { zone: "away" }, { zone: "away", ...noFollow }].map((options) =>
          embeddedCluster.connect(options),
        ),
      );
      expect(await probeWith(home, near)((name) => repeat(() => nearNoFollow.partition(name).put("k", "w")))).to.equal(
        false,
      );
    } finally {
      await embeddedCluster.close();
    }
  });
});
