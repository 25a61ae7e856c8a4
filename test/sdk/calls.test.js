import { getEventListeners } from "node:events";
import { expect } from "chai";
import { ClosedError, InvalidArgumentError, OutcomeUnknownError, OverloadedError, UnavailableError } from "dpaxos";
import { until } from "../support/cluster.js";
import { describeOnBoth, failure, keysOf, numbered, textOf } from "./sdk.js";

describeOnBoth("an SDK call", (sdk) => {
  const everyCall = (partition, options) => [
    partition.get("k", options),
    partition.put("k", "v", options),
    partition.delete("k", options),
    partition.increment("k", 1, options),
    partition.putIfAbsent("k", "v", options),
    keysOf(partition, options),
    partition.txn({ ops: [{ op: "put", key: "k", value: "v" }] }, options),
    partition.transact((tx) => tx.put("k", "v"), options),
    partition.describe(options),
    partition.create({}, options),
    partition.destroy(options),
    partition.moveTo("tokyo", options),
    partition.elect("tokyo-1", options),
    partition.verify(options),
  ];

  it("does nothing if its signal has aborted", async () => {
    const calls = everyCall(sdk.partition, { signal: AbortSignal.abort() });
    for (const error of await Promise.all(calls.map((call) => failure(call, ClosedError)))) {
      expect(error.code).to.equal("CLOSED");
    }
    expect(await sdk.partition.describe()).to.equal(undefined);
  });

  it("is refused with an invalid deadline or signal", async () => {
    for (const options of [{ timeoutMs: 0 }, { timeoutMs: NaN }, { timeoutMs: "1s" }, { signal: true }]) {
      await Promise.all(everyCall(sdk.partition, options).map((call) => failure(call, InvalidArgumentError)));
    }
  });

  it("may have a deadline too far away for a timer, and leaves no listener on its signal", async () => {
    const { signal } = new AbortController();
    await Promise.all(numbered(20).map((key) => sdk.partition.put(key, "v", { timeoutMs: 2 ** 40, signal })));
    expect(getEventListeners(signal, "abort")).to.deep.equal([]);
  });

  it("is refused once its client is closed, which may happen twice", async () => {
    const client = await sdk.cluster.connect();
    await client[Symbol.asyncDispose]();
    await client.close();
    const calls = [...everyCall(client.partition(sdk.name)), client.status()];
    await Promise.all(calls.map((call) => failure(call, ClosedError)));
  });

  it("is OVERLOADED when its client holds too much already", async () => {
    const client = await sdk.cluster.connect();
    const value = Buffer.alloc(2 ** 20);
    const calls = numbered(257).map((key) => client.partition(sdk.name).put(key, value));
    const settled = Promise.allSettled(calls);
    // The others are still waiting to learn where the partition is, so their values never leave.
    const closed = client.close();
    expect((await failure(calls.at(-1), OverloadedError)).code).to.equal("OVERLOADED");
    await failure(calls[0], ClosedError);
    await Promise.all([settled, closed]);
  });

  describe("to a partition whose nodes do not answer", () => {
    const nodes = ["tokyo-1", "tokyo-2", "tokyo-3"];
    let client;
    let partition;
    beforeEach(async () => {
      client = await sdk.cluster.connect("tokyo");
      partition = client.partition(sdk.name);
      await partition.put("n", "0");
      await sdk.cluster.silence(nodes);
    });
    const thaw = () => sdk.cluster.revive();
    afterEach(thaw);

    it("ends at its deadline: UNAVAILABLE for a read, OUTCOME_UNKNOWN for a write that was sent", async () => {
      const errors = await Promise.all([
        failure(partition.get("n", { timeoutMs: 200 }), UnavailableError, "200 ms"),
        failure(partition.put("n", "1", { timeoutMs: 200 }), OutcomeUnknownError, "200 ms"),
      ]);
      expect(errors.map(({ code }) => code)).to.deep.equal(["UNAVAILABLE", "OUTCOME_UNKNOWN"]);
    });

    for (const ending of ["its signal aborts", "its client is closed"]) {
      it(`ends when ${ending}: CLOSED for a read, OUTCOME_UNKNOWN for a write that was sent`, async () => {
        const controller = new AbortController();
        const options = { signal: controller.signal, timeoutMs: Infinity };
        await Promise.all([
          failure(partition.get("n", options), ClosedError),
          failure(partition.put("n", "1", options), OutcomeUnknownError),
          ending === "its signal aborts" ? controller.abort() : client.close(),
        ]);
      });
    }

    it("is tried again until they are back, and takes effect once", async () => {
      const counted = partition.increment("n", 1, { timeoutMs: 30_000 });
      await failure(partition.get("n", { timeoutMs: 1000 }), UnavailableError);
      await thaw();
      expect((await counted).value).to.equal(1);
      expect(await textOf(partition, "n")).to.equal("1");
      await until(async () => (await client.status()).nodes.every(({ unreachable }) => unreachable.length === 0));
    });
  });
});
