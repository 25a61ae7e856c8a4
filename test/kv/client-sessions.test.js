import { deepStrictEqual } from "node:assert";
import { expect } from "chai";
import fc from "fast-check";
import { limits } from "#dist/kv/limits.js";
import { sessionAgeMsMax, stampLeadMsMax } from "#dist/kv/client-sessions.js";
import { arrayOfLength, arrayUpTo, checkProperty, oneIn } from "../support/property.js";
import { get, increment, Partition, put, startMs, write } from "./partition.js";

const count = (client, sequence, fields) => write(client, sequence, [increment("n")], fields);
const clientRows = (partition) => partition.rows.scan("c", "d");

describe("client sessions (rule 13)", () => {
  let partition;

  beforeEach(() => {
    partition = new Partition();
  });

  it("gives a retry the first result, in the same slot and after a reload", () => {
    const command = write("c", 1, [increment("n"), get("n")]);
    const [first, second] = partition.apply([command, command]);
    partition.run(count("other", 1));
    partition.reload();
    expect([second, partition.run(command)]).to.deep.equal([first, first]);
    expect(partition.text("n")).to.equal("2");
  });

  it("repeats a failure, even if the write would now succeed", () => {
    const commands = [count("c", 1), write("c", 2, [put("b", "x")], { checks: [{ key: "n", revision: 2 }] })];
    partition.run(write("other", 1, [put("n", "text")]));
    const first = partition.apply(commands);
    expect(first.map(({ code, ok }) => code ?? ok)).to.deep.equal(["INVALID_ARGUMENT", false]);
    partition.run(write("other", 2, [put("n", "1")]));
    partition.reload();
    expect(partition.apply(commands)).to.deep.equal(first);
  });

  it("applies a client's writes in any order", () => {
    expect(partition.apply([count("c", 3), count("c", 1)]).map(({ revision }) => revision)).to.deep.equal([1, 2]);
  });

  it("refuses what was released, and keeps the rest", () => {
    const [, second] = partition.apply([count("c", 1), count("c", 2), count("c", 3, { released: 2 })]);
    partition.reload();
    expect(partition.apply([count("c", 1), count("c", 2)])).to.deep.equal([
      { type: "badStamp", stampFloor: 0 },
      second,
    ]);
  });

  it("refuses a stamp that is far in the future", () => {
    expect(partition.run(count("c", 1, { stamp: startMs + stampLeadMsMax + 1 })).type).to.equal("badStamp");
    expect(partition.run(count("c", 2, { stamp: startMs + stampLeadMsMax })).revision).to.equal(1);
  });

  it("evicts the clients that have been idle longest, and refuses stamps up to theirs", () => {
    const commands = [3, 1, 5, 2, 4].map((age) => count(`c${age}`, 1, { stamp: startMs - age }));
    const first = partition.apply(commands, { clientsMax: 4 });
    partition.reload();
    const refusal = { type: "badStamp", stampFloor: startMs - 4 };
    expect(partition.apply(commands)).to.deep.equal(first.with(2, refusal).with(4, refusal));
    expect(partition.run(count("new", 1, { stamp: startMs - 4 }))).to.deep.equal(refusal);
    expect(partition.run(count("new", 2, { stamp: startMs - 3 })).revision).to.equal(6);
  });

  it("forgets a client that has stopped writing", () => {
    const first = partition.run(count("c", 1));
    partition.reload();
    expect(partition.run(count("c", 1), { timeMs: startMs + sessionAgeMsMax })).to.deep.equal(first);
    expect(partition.run(count("c", 1), { timeMs: startMs + sessionAgeMsMax + 60_000 }).type).to.equal("badStamp");
    partition.checkpoint();
    expect(clientRows(partition)).to.deep.equal([]);
  });

  it("stays bounded in bytes when large results are never released", () => {
    partition.run(write("c", 1, [put("large", Buffer.alloc(limits.valueBytes))]));
    for (let index = 1; index <= 40; index++) {
      partition.run(write(`c${index}`, 1, [get("large"), increment("n")], { stamp: startMs + index }));
    }
    partition.reload();
    expect(partition.text("n")).to.equal("40");
    expect(clientRows(partition).length).to.be.within(1, 12);
  });

  it("applies no write twice, and keeps copies equal whenever each reloads", () => {
    const seen = { repeated: 0, refused: 0 };
    // A command is a new write, or a retry of one of the last twenty.
    const anyCommand = fc.record({
      isRetry: fc.boolean(),
      retryOf: fc.nat(19),
      client: fc.nat(7),
      stampLeadMs: fc.integer({ min: -1_000, max: 999 }),
      unreleased: fc.nat(29),
    });
    const anySlot = fc.record({
      elapsedMs: fc.oneof(
        { arbitrary: fc.integer({ min: -200, max: 799 }), weight: 14 },
        { arbitrary: fc.nat(sessionAgeMsMax), weight: 1 },
      ),
      commands: arrayUpTo(4, anyCommand),
      reloads: oneIn(3),
    });
    const property = fc.property(fc.integer({ min: 3, max: 10 }), arrayOfLength(60, anySlot), (clientsMax, slots) => {
      const [steady, reloading] = [new Partition(), new Partition()];
      const sent = [];
      const firsts = new Map();
      let timeMs = startMs;
      const commandOf = ({ isRetry, retryOf, client, stampLeadMs, unreleased }) => {
        if (isRetry && sent.length > 0) return sent.at(-1 - (retryOf % sent.length));
        const fields = { stamp: timeMs + stampLeadMs, released: Math.max(0, sent.length - unreleased) };
        sent.push(count(`c${client}`, sent.length, fields));
        return sent.at(-1);
      };
      for (const slot of slots) {
        timeMs += slot.elapsedMs;
        const commands = slot.commands.map(commandOf);
        const batch = { timeMs, clientsMax };
        const outcomes = steady.apply(commands, batch);
        deepStrictEqual(reloading.apply(commands, batch), outcomes);
        if (slot.reloads) reloading.reload();
        outcomes.forEach((outcome, index) => {
          const first = firsts.get(commands[index]);
          if (outcome.type === "badStamp") seen.refused++;
          else if (first === undefined) firsts.set(commands[index], outcome);
          else {
            deepStrictEqual(outcome, first);
            seen.repeated++;
          }
        });
      }
      steady.checkpoint();
      reloading.checkpoint();
      expect(steady.text("n")).to.equal(String(firsts.size));
      expect(clientRows(steady).length).to.be.at.most(clientsMax);
      deepStrictEqual(reloading.rows, steady.rows);
    });
    checkProperty(60, property);
    expect(Math.min(seen.repeated, seen.refused)).to.be.above(100);
  });
});
