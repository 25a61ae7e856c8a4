import { expect } from "chai";
import {
  ClosedError,
  CompactedError,
  ConflictError,
  InvalidArgumentError,
  LimitExceededError,
  connect,
  limits,
} from "dpaxos";
import { collect, describeOnBoth, failure } from "./sdk.js";

const huge = "x".repeat(7_000_000);

describeOnBoth("an error", (sdk) => {
  it("names its partition once in its message, and as a field, whatever call it ends", async () => {
    const name = `${sdk.name}/é`;
    const partition = sdk.california.partition(name);
    await partition.put("text", "no number");
    const [lock, group] = await Promise.all([partition.lock("l"), partition.join("g", { member: "m" })]);
    const signal = AbortSignal.abort();
    const calls = [
      [InvalidArgumentError, () => partition.increment("text")],
      [InvalidArgumentError, () => partition.get("k", { misspelt: 1 })],
      [InvalidArgumentError, () => partition.moveTo("atlantis")],
      [InvalidArgumentError, async () => partition.watch({ key: "" })],
      [LimitExceededError, () => partition.put("k", huge)],
      [ConflictError, () => partition.join("g", { member: "m" })],
      [ConflictError, () => partition.transact((tx) => tx.put("k", "v"), { checks: [{ key: "text", revision: 0 }] })],
      [CompactedError, () => collect(partition.watch({ afterRevision: 10 ** 6 }))],
      ...["describe", "destroy", "verify", "collect"].map((call) => [ClosedError, () => partition[call]({ signal })]),
      [ClosedError, () => partition.lock("l", { signal })],
      [ClosedError, () => partition.watch({ signal }).ready],
      [ClosedError, () => collect(partition.list({ signal }))],
      [ClosedError, () => group.send("v", { signal })],
      [ClosedError, () => lock.release({ signal })],
      [ClosedError, () => lock.release().then(() => lock.signal.throwIfAborted())],
      [ConflictError, () => group.leave().then(() => group.send("v"))],
      [InvalidArgumentError, () => partition.destroy().then(() => partition.moveTo("tokyo"))],
    ];
    for (const [type, call] of calls) {
      const error = await failure(call(), type);
      expect([error.partition, error.message.split(`partition "${name}"`).length], String(call)).to.deep.equal([
        name,
        2,
      ]);
    }
  });

  it("ends a deletion whose option looks like a misspelt erase, and none with another unknown option", async () => {
    const partition = sdk.california.partition(`${sdk.name}/deleted`);
    await partition.put("k", "v");
    for (const name of ["Erase", "erased", "erasure", "alsoErase", "do_erase", "earse", "eraze", "erse", "errase"])
      await failure(partition.destroy({ [name]: true }), InvalidArgumentError, `"${name}"`);
    const ignored = { force: true, reason: "x", lease: 1, cameras: 2, erased: undefined };
    expect(await partition.destroy(ignored)).to.deep.equal({ deleted: true });
  });

  it("that a transaction's own function throws comes back as it is", async () => {
    const own = new ConflictError("sold out");
    const thrown = await failure(
      sdk.partition.transact(() => Promise.reject(own)),
      ConflictError,
    );
    expect(thrown).to.equal(own).and.not.have.property("partition");
  });

  it("is short, and comes before anything is sent, however large the input", async () => {
    const { partition } = sdk;
    await partition.create();
    const many = Array.from({ length: 100_000 }, (_, index) => `zone${index}`);
    const calls = [
      ...["moveTo", "moveLeaderZone"].map((call) => ["no zone", () => partition[call]("z".repeat(100_000))]),
      ...["handoff", "elect"].map((call) => ["no node", () => partition[call](huge)]),
      ["at most 256", () => partition.create({ zones: many })],
      ["at most 256", () => partition.update({ mirrors: Array(2 ** 32 - 1) })],
      ["at most 256", () => partition.create({ zones: Array(60_000).fill("tokyo") })],
      ["twice", () => partition.create({ zones: ["tokyo", "tokyo"] })],
      ["no zone", () => partition.create({ mirrors: [huge] })],
      ["and no", () => partition.create({ [huge]: 1 })],
      ["placement", () => partition.create({ placement: huge })],
      ["and no", () => partition.get("k", { [huge]: 1 })],
      ["not bytes", () => partition.get("k", Buffer.from(huge))],
      ["limit is 1024", () => collect(partition.list({ prefix: huge }))],
      ["limit is 256", () => partition.lock(huge)],
      ["limit is 1000", () => partition.txn({ ops: Array(2 ** 32 - 1) })],
      ["limit is 1000", () => partition.transact((tx) => many.forEach((key) => tx.delete(key)))],
      ["limit is 256", () => connect({ servers: Array(100_000).fill("nats://127.0.0.1:1") })],
      ["no zone", () => connect({ servers: "nats://127.0.0.1:1", zone: huge })],
      ["cannot be read", () => connect({ servers: "nats://127.0.0.1:1", credentials: huge })],
    ];
    for (const [cause, call] of calls) {
      const error = await call().then(
        () => expect.fail(`${call} succeeded`),
        (thrown) => thrown,
      );
      expect(error.code, String(call)).to.be.oneOf(["INVALID_ARGUMENT", "LIMIT_EXCEEDED"]);
      expect(error.message, String(call)).to.include(cause).and.have.lengthOf.below(400);
    }
  });

  it("for too many operations or bytes comes before any value is copied", async () => {
    let reads = 0;
    const value = Buffer.alloc(limits.valueBytes);
    const put = {
      op: "put",
      value,
      get key() {
        return `k${reads++}`;
      },
    };
    for (const count of [1000, 1001])
      await failure(sdk.partition.txn({ ops: Array(count).fill(put) }), LimitExceededError);
    expect(reads).to.equal(0);
  });

  it("is not raised for a word from a fixed list in another letter case", async () => {
    const { partition } = sdk;
    await partition.create({ placement: "MANUAL", reads: "Quorum" });
    expect((await partition.describe()).policy).to.include({ placement: "manual", reads: "quorum" });
    const { results } = await partition.txn({ ops: [{ op: "PUTIFABSENT", key: "k", value: "v" }] });
    expect(results[0]).to.include({ op: "putIfAbsent", created: true });
    expect((await partition.get("k", { consistency: "Stale" })).text()).to.equal("v");
  });
});
