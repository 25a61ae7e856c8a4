import { expect } from "chai";
import { ClosedError, ConflictError, InvalidArgumentError, LimitExceededError } from "dpaxos";
import { collect, describeOnBoth, eachOnItsPartition, failure, iteratorOf, take, textOf } from "./sdk.js";

describeOnBoth("a queue", (sdk) => {
  /** Each test's queue has the name of its partition. */
  async function next(name) {
    for await (const message of sdk.california.consume(name)) return message;
  }
  const listed = async (messages) => (await collect(messages)).map(({ id, status }) => `${id} ${status}`);

  eachOnItsPartition(sdk, {
    async "delivers from any zone, leaves out what is cancelled or not due, and shows no key"({ name, partition }) {
      const timer = { id: "später", delayMs: 3_600_000 };
      expect(await partition.enqueue(name, "later", timer)).to.deep.equal({ id: "später", created: true });
      expect(await partition.enqueue(name, "again", timer)).to.deep.equal({ id: "später", created: false });
      const cancelled = await partition.enqueue(name, "never");
      expect(await partition.cancel(cancelled.id)).to.deep.equal({ cancelled: true });
      const { id } = await partition.enqueue(name, '{"n":1}', { delayMs: 1 });
      for await (const message of sdk.tokyo.consume(name)) {
        expect(message).to.include({ id, queue: name, partition: name, attempt: 1 });
        expect(message.json()).to.deep.equal({ n: 1 });
        expect([await message.ack(), await message.ack()]).to.deep.equal([
          { acknowledged: true },
          { acknowledged: false },
        ]);
        break;
      }
      const [stored, ...others] = await collect(partition.messages(name));
      expect([stored.id, stored.text(), stored.status, others]).to.deep.equal(["später", "later", "waiting", []]);
      expect([await partition.count(), (await partition.describe()).keys]).to.deep.equal([0, 0]);
    },

    async "retries, fails a message at its last attempt, and requeues it"({ name, partition }) {
      await partition.enqueue(name, "v", { id: "m" });
      const consumer = sdk.california.consume(name, { attemptsMax: 2 });
      const messages = iteratorOf(consumer);
      const [first] = await take(messages, 1);
      expect([await first.extend(), await first.retry({ delayMs: 0 })]).to.deep.equal([
        { found: true },
        { found: true },
      ]);
      const [second] = await take(messages, 1);
      expect([second.attempt, await first.retry()]).to.deep.equal([2, { found: false }]);
      await second.retry({ error: "é".repeat(600) });
      const [failed] = await collect(sdk.tokyo.messages(name, { status: "failed" }));
      expect(failed).to.include({ partition: name, id: "m", attempts: 2, error: "é".repeat(512) });
      expect([await partition.requeue("m"), await partition.requeue("m")]).to.deep.equal([
        { requeued: true },
        { requeued: false },
      ]);
      const [third] = await take(messages, 1);
      expect([third.attempt, await third.retry()]).to.deep.equal([1, { found: true }]);
      expect(await listed(partition.messages(name, { status: "failed" }))).to.deep.equal([]);
      consumer.close();
    },

    async "takes part in transactions, whose effect happens once"({ name, partition }) {
      const other = sdk.california.partition(`${name}/other`);
      const refused = sdk.california.transact((tx) => {
        tx.partition(name).enqueue(name, "never");
        throw new ConflictError("given up");
      });
      await failure(refused, ConflictError, "given up");
      const { id } = await sdk.california.transact((tx) => {
        tx.partition(other.name).put("paid", "yes");
        return tx.partition(name).enqueue(name, "mail");
      });
      const message = await next(name);
      const count = () =>
        sdk.tokyo.transact((tx) => {
          tx.partition(message.partition).ack(message);
          tx.partition(other.name).increment("sent");
        });
      await count();
      await failure(count(), ConflictError, `message "${id}" has already been acknowledged`);
      const ack = { op: "ack", delivery: message.delivery };
      await failure(partition.txn({ ops: [{ op: "put", key: "k", value: "v" }, ack] }), ConflictError);
      await failure(
        other.transact((tx) => tx.ack(message)),
        InvalidArgumentError,
        "acknowledge it there",
      );

      await partition.destroy();
      await failure(count(), ConflictError, "already been acknowledged");
      await failure(
        partition.transact((tx) => (tx.put("k", "v"), tx.ack(message))),
        ConflictError,
      );
      const ops = [
        { ...ack, partition: name },
        { op: "increment", key: "sent", partition: other.name },
      ];
      await failure(sdk.california.txn({ ops }), ConflictError);
      expect([await textOf(other, "sent"), await partition.describe()]).to.deep.equal(["1", undefined]);
    },

    async "lists more than a page of messages"({ name, partition }) {
      const ids = Array.from({ length: 300 }, (_, index) => `m${index}`);
      const value = (index) => (index < 3 ? "x".repeat(600_000) : "v");
      await partition.txn({ ops: ids.map((id, index) => ({ op: "enqueue", queue: name, id, value: value(index) })) });
      expect(await listed(sdk.california.messages(name))).to.deep.equal(ids.map((id) => `${id} waiting`));
    },

    async "ends its loop when it is closed, and fails it when its signal aborts"({ name }) {
      const [consumer, controller] = [sdk.california.consume(name), new AbortController()];
      const loops = [collect(consumer), collect(sdk.california.consume(name, { signal: controller.signal }))];
      consumer.close();
      controller.abort();
      await failure(loops[1], ClosedError);
      expect(await loops[0]).to.deep.equal([]);
    },

    async "refuses bad arguments, and creates nothing"({ name, partition }) {
      await failure(partition.enqueue("", "v"), InvalidArgumentError, "the queue's name is empty");
      await failure(partition.enqueue("q".repeat(129), "v"), LimitExceededError, "the limit is 128");
      await failure(partition.enqueue("q", { a: 1 }), InvalidArgumentError, "a value must be");
      await failure(partition.enqueue("q", "v", { delayMs: -1 }), InvalidArgumentError, "delayMs");
      await failure(partition.enqueue("q", "v", { delayMs: 1e12 }), LimitExceededError, "delayMs");
      await failure(partition.enqueue("q", "v", { delay: 5 }), InvalidArgumentError, 'no "delay"');
      await failure(partition.txn({ ops: [{ op: "ack", delivery: "m" }] }), InvalidArgumentError, "not a delivery");
      await failure(collect(partition.messages("q", { status: "dead" })), InvalidArgumentError, "status must be");
      expect(() => sdk.california.consume(name, { leaseMs: 5 })).to.throw(InvalidArgumentError, "leaseMs");
      expect(() => sdk.california.consume(name, { zones: ["mars"] })).to.throw('there is no zone "mars"');
      expect([await partition.cancel("m"), await partition.describe()]).to.deep.equal([
        { cancelled: false },
        undefined,
      ]);
    },
  });
});
