import { deepStrictEqual } from "node:assert";
import { expect } from "chai";
import fc from "fast-check";
import { arrayOfLength, nullOneIn, sampleOf, textUpTo } from "../support/property.js";
import { SortedRows } from "../kv/sorted-rows.js";
import { bytes, texts, until, useStore } from "./store-fixture.js";

describe("the store", () => {
  const fixture = useStore();
  const keysOnDisk = () => [...fixture.disk.scan("", "\xff")].map(([key]) => key);

  /** Holds back each commit until the test runs it or fails it. */
  function holdCommits() {
    const held = [];
    fixture.intercept = (run, fail) => held.push({ run, fail });
    return async () => {
      await until(() => held.length > 0);
      return held.shift();
    };
  }

  it("reads as a sorted map through pending, committing and synced writes", async () => {
    const { store } = fixture;
    const anyKey = fc.tuple(fc.constantFrom(..."abc"), textUpTo(2, "\0m\xff")).map((parts) => parts.join(""));
    // A write removes its key (null), stores an empty value (true), or stores the number of its round (false).
    const anyTurn = fc.record({
      changes: fc.array(fc.tuple(anyKey, nullOneIn(3, fc.boolean())), { minLength: 1, maxLength: 9 }),
      ranges: arrayOfLength(10, fc.tuple(anyKey, anyKey, fc.boolean())),
    });
    const turns = sampleOf(arrayOfLength(80, anyTurn));
    const truth = new SortedRows();
    const nextCommit = holdCommits();
    const writeAndCompare = (round) => {
      const { changes, ranges } = turns.shift();
      const writes = changes.map(([key, isEmpty]) => [key, isEmpty === null ? null : bytes(isEmpty ? "" : `${round}`)]);
      for (const [each, value] of writes) value ? store.put(each, value) : store.remove(each);
      truth.write(writes);
      for (const range of ranges) {
        const rows = texts(truth.scan(...range));
        deepStrictEqual({ round, range, rows: texts(store.scan(...range)) }, { round, range, rows });
        expect([...store.keys(...range)]).to.deep.equal(rows.map(([each]) => each));
        deepStrictEqual(store.get(range[0]), truth.get(range[0]));
        expect(store.sizeOf(range[0])).to.equal(truth.get(range[0])?.length);
      }
    };
    for (let round = 1; round <= 40; round++) {
      writeAndCompare(round);
      const { run } = await nextCommit();
      writeAndCompare(-round);
      run();
      await until(() => fixture.seen.commits === round);
    }
    (await nextCommit()).run();
    await fixture.restart();
    expect(texts(fixture.store.scan("", "\xff"))).to.deep.equal(texts(truth.scan("", "\xff")));
  });

  it("puts the writes of one turn into one commit", async () => {
    for (const key of "abc") fixture.store.put(key, bytes("12"));
    expect(fixture.store.pendingBytes).to.equal(9);
    await fixture.synced();
    expect([fixture.seen.commits, fixture.store.pendingBytes, fixture.store.busyMs]).to.deep.equal([1, 0, 0]);
  });

  it("runs each action in order, once all that was written before it is on disk", async () => {
    const { store } = fixture;
    const nextCommit = holdCommits();
    const ran = [];
    const note = (name) => store.afterSync(store.position, () => ran.push(`${name}:${keysOnDisk().join("")}`));
    note("idle");
    store.put("a", bytes("x"));
    note("pending");
    const first = await nextCommit();
    note("committing");
    store.put("b", bytes("x"));
    note("behind");
    expect(ran).to.deep.equal(["idle:"]);
    first.run();
    const second = await nextCommit();
    expect(ran).to.deep.equal(["idle:", "pending:a", "committing:a"]);
    second.run();
    await fixture.synced();
    expect(ran.slice(3)).to.deep.equal(["behind:ab"]);
  });

  it("commits what an action writes", async () => {
    fixture.store.put("a", bytes("x"));
    fixture.store.afterSync(fixture.store.position, () => fixture.store.put("b", bytes("x")));
    await until(() => fixture.seen.commits === 2);
    expect(keysOnDisk()).to.deep.equal(["a", "b"]);
  });

  it("tries a failed commit again, and lets nothing pass it", async () => {
    const { store } = fixture;
    const nextCommit = holdCommits();
    let answered = false;
    store.put("a", bytes("x"));
    store.afterSync(store.position, () => (answered = true));
    (await nextCommit()).fail(new Error("full"));
    store.put("b", bytes("y"));
    (await nextCommit()).fail(new Error("still full"));
    const third = await nextCommit();
    expect([answered, store.failure.message, keysOnDisk()]).to.deep.equal([false, "still full", []]);
    expect(fixture.seen.failures).to.deep.equal(["full", "still full"]);
    expect(texts(store.scan("a", "z")).join()).to.equal("a,x,b,y");
    third.run();
    await nextCommit();
    expect([answered, store.failure, keysOnDisk()]).to.deep.equal([true, undefined, ["a"]]);
  });

  it("starts no commit once it is closed", async () => {
    fixture.store.put("a", bytes("x"));
    await fixture.restart();
    expect(keysOnDisk()).to.deep.equal([]);
  });

  it("shows in each snapshot the synced rows of its moment", async () => {
    const { store } = fixture;
    const snapshots = [];
    for (const text of ["1", "2", "3"]) {
      store.put("a", bytes(text));
      snapshots.push(store.snapshot(""));
      await fixture.synced();
      expect(store.get("a").toString()).to.equal(text);
    }
    expect(snapshots.map((snapshot) => snapshot.get("a")?.toString())).to.deep.equal([undefined, "1", "2"]);
    expect(snapshots.map((snapshot) => texts(snapshot.scan("a", "b", true)).join())).to.deep.equal(["", "a,1", "a,2"]);
    for (const snapshot of snapshots) snapshot.release();
  });

  it("bounds the snapshots that are open", async () => {
    const { store } = fixture;
    const snapshots = [];
    for (let snapshot; snapshots.length < 100 && (snapshot = store.snapshot(""));) {
      snapshots.push(snapshot);
      store.put("a", bytes("x"));
      await fixture.synced();
    }
    expect(snapshots).to.have.length(32);
    snapshots.pop().release();
    snapshots.push(store.snapshot(""));
    expect(snapshots.at(-1).get("a").toString()).to.equal("x");
    for (const snapshot of snapshots) snapshot.release();
  });

  it("keeps reading after very many scans that were dropped halfway", async () => {
    for (let round = 0; round < 150; round++) {
      fixture.store.put(`k${round}`, bytes("x"));
      const [[first]] = fixture.store.scan("k", "l");
      expect(first).to.equal("k0");
      await fixture.synced();
    }
  });
});
