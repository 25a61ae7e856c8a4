import { expect } from "chai";
import { ClosedError, ConflictError, InvalidArgumentError, LimitExceededError, UnavailableError } from "dpaxos";
import { until } from "../support/cluster.js";
import {
  abortAtEachStep,
  aborted,
  describeOnBoth,
  eachOnItsPartition,
  failure,
  iteratorOf,
  keysOf,
  puts,
  take,
  textOf,
} from "./sdk.js";

/** Longer than any test, so a lock that comes free was given up and has not expired. */
const lasting = { ttlMs: 600_000 };

/** The holder and each waiting caller have one hidden key each. */
const untilKeys = (partition, count) => until(async () => (await partition.describe())?.keys === count);

describeOnBoth("a lock", (sdk) => {
  eachOnItsPartition(sdk, {
    async "goes to waiting callers in the order in which they asked, with rising tokens"({ name, partition }) {
      const first = await partition.lock("l", lasting);
      const served = [];
      const turns = [];
      for (const [index, client] of [sdk.tokyo, sdk.california, sdk.virginia, sdk.tokyo, sdk.california].entries()) {
        const turn = async (lock) => (served.push(index), await lock.release(), lock.token);
        turns.push(
          client
            .partition(name)
            .lock("l", { ...lasting, timeoutMs: 50_000 })
            .then(turn),
        );
        await untilKeys(partition, index + 2);
      }
      expect(served).to.deep.equal([]);
      await first.release();
      const tokens = [first.token, ...(await Promise.all(turns))];
      expect(served).to.deep.equal([0, 1, 2, 3, 4]);
      expect(tokens).to.deep.equal([...new Set(tokens)].sort((a, b) => a - b));
      expect(await partition.describe()).to.include({ keys: 0 });
    },

    async "keeps eight contenders' plain reads and writes apart"({ partition }) {
      const add = async () => {
        const lock = await partition.lock("l", { ...lasting, timeoutMs: 50_000 });
        await partition.put("n", String(Number((await textOf(partition, "n")) ?? 0) + 1));
        await lock[Symbol.asyncDispose]();
      };
      await Promise.all(Array.from({ length: 8 }, add));
      expect(await textOf(partition, "n")).to.equal("8");
    },

    async "is independent of other locks, and invisible to keys, lists and watches"({ partition }) {
      await Promise.all(["l", "l2", "lÿ"].map((name) => partition.lock(name, lasting)));
      await partition.put("l", "v");
      expect(await keysOf(partition)).to.deep.equal(["l"]);
      const [change] = await take(iteratorOf(partition.watch({ afterRevision: 0 })), 1);
      expect(change).to.include({ type: "put", key: "l" });
    },

    async "guards txn and transact for as long as it is held"({ partition }) {
      const lock = await partition.lock("l", lasting);
      const checks = [lock.check];
      expect(lock.check).to.deep.equal({ lock: "l", token: lock.token });
      expect(await partition.txn({ checks, ops: puts(["a"]) })).to.include({ ok: true });
      await partition.transact(async (tx) => tx.put("b", (await tx.get("a")).value), { checks });

      let runs = 0;
      const overtaken = async (tx) => {
        runs++;
        await tx.get("a");
        await lock.release();
        await partition.lock("l", lasting);
        tx.put("c", "v");
      };
      await failure(partition.transact(overtaken, { checks }), ConflictError, "does not hold");
      await failure(
        partition.transact((tx) => tx.get("a"), { checks }),
        ConflictError,
        "does not hold",
      );
      expect(await partition.txn({ checks, ops: puts(["d"]) })).to.include({ ok: false });
      expect([runs, await keysOf(partition)]).to.deep.equal([1, ["a", "b"]]);
    },

    async "aborts its signal at release, which may be repeated without harm to the next holder"({ partition }) {
      const lock = await partition.lock("l", lasting);
      await failure(lock.release({ signal: AbortSignal.abort() }), ClosedError);
      expect(lock.signal.aborted).to.equal(false);
      const releasing = [lock.release(), lock.release()];
      expect(lock.signal.reason).to.be.instanceOf(ClosedError);
      const [next] = await Promise.all([partition.lock("l", lasting), ...releasing]);
      await lock.release();
      expect(await partition.txn({ checks: [next.check] })).to.include({ ok: true });
    },

    async "is kept alive beyond its ttlMs, and through a move"({ partition }) {
      const lock = await partition.lock("l", { ttlMs: 2500 });
      await partition.put("timer", "", { ttlMs: 2500 });
      await partition.moveTo("tokyo");
      await take(iteratorOf(partition.watch({ key: "timer", afterRevision: 0 })), 2);
      expect(lock.signal.aborted, lock.signal.reason?.message).to.equal(false);
      expect(await partition.txn({ checks: [lock.check] })).to.include({ ok: true });
      await lock.release();
    },

    async "is not waited for beyond the deadline or the signal, and those who give up leave the queue"({ partition }) {
      const lock = await partition.lock("l", lasting);
      const controller = new AbortController();
      await Promise.all([
        failure(partition.lock("l", { ...lasting, signal: controller.signal }), ClosedError),
        untilKeys(partition, 2).then(() => controller.abort()),
      ]);
      // On a busy machine so short a deadline can pass before the lock has been seen to be held.
      await until(() => failure(partition.lock("l", { ...lasting, timeoutMs: 500 }), ConflictError, "held by another"));
      await lock.release();
      expect((await partition.lock("l")).token).to.be.above(lock.token);
    },

    async "is left free by a call that is aborted at any step"({ partition }) {
      await partition.create();
      await abortAtEachStep(
        (signal) => partition.lock("l", { ...lasting, signal }),
        async (lock) => (lock ?? (await partition.lock("l", lasting))).release(),
      );
    },

    async "is released when its client is closed, whose other calls leave the queue"({ name, partition }) {
      const client = await sdk.cluster.connect("tokyo");
      const lock = await client.partition(name).lock("l", lasting);
      lock.signal.addEventListener("abort", () => void client.close());
      const waiting = failure(client.partition(name).lock("l", lasting), ClosedError);
      await untilKeys(partition, 2);
      const next = partition.lock("l", lasting).then((won) => [lock.signal.aborted, won.token > lock.token]);
      await Promise.all([client.close(), waiting]);
      expect(await next).to.deep.equal([true, true]);
      expect(lock.signal.reason).to.be.instanceOf(ClosedError);
      await lock.release();
      await failure(client.partition(name).lock("l"), ClosedError);
    },

    async "is lost with its partition, and passes to a waiting caller, with a higher token"({ partition }) {
      const lock = await partition.lock("l", { ttlMs: 3000 });
      const next = partition.lock("l", { ...lasting, timeoutMs: 50_000 });
      await untilKeys(partition, 2);
      await partition.destroy();
      expect((await next).token).to.be.above(lock.token);
      expect(await partition.txn({ checks: [lock.check] })).to.include({ ok: false });
      await aborted(lock.signal);
      expect(lock.signal.reason.message).to.include('lock "l" is lost');
    },

    async "is refused with bad arguments"({ partition }) {
      for (const words of [[""], [7], ["\ud800"], ["l", null], ["l", { ttlMs: 99 }], ["l", { ttl: 500 }]])
        await failure(partition.lock(...words), InvalidArgumentError);
      for (const words of [["l".repeat(257)], ["l", { ttlMs: 2 ** 31 }]])
        await failure(partition.lock(...words), LimitExceededError);
      for (const check of [{ lock: "l" }, { lock: "l", token: 0 }, { lock: "l", token: 1, key: "k" }]) {
        await failure(partition.txn({ checks: [check] }), InvalidArgumentError);
        await failure(
          partition.transact(() => undefined, { checks: [check] }),
          InvalidArgumentError,
        );
      }
      expect(await partition.describe()).to.equal(undefined);
    },
  });

  describe("whose holder has kept the event loop busy for too long", () => {
    it("shows as lost before any timer has run", async () => {
      await sdk.partition.create();
      const lock = await sdk.partition.lock("l", { ttlMs: 100, timeoutMs: 50_000 });
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
      expect(lock.signal.reason).to.be.instanceOf(UnavailableError);
    });
  });
});
