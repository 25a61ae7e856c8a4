import { deepStrictEqual } from "node:assert";
import { expect } from "chai";
import { drawing } from "../kv/draw.js";
import { SortedRows } from "../kv/sorted-rows.js";
import { bytes, texts, until, useRig } from "./rig.js";

describe("the store", () => {
  const rig = useRig();
  const keysOnDisk = () => [...rig.disk.scan("", "\xff")].map(([key]) => key);

  /** Holds back each commit until the test runs it or fails it. */
  function holdCommits() {
    const held = [];
    rig.intercept = (run, fail) => held.push({ run, fail });
    return async () => {
      await until(() => held.length > 0);
      return held.shift();
    };
  }

  it("reads as a sorted map through pending, committing and synced writes", async () => {
    const { store } = rig;
    const { pick, oneIn, upTo } = drawing(1);
    const key = () => pick("abc") + upTo(2, () => pick("\0m\xff")).join("");
    const truth = new SortedRows();
    const nextCommit = holdCommits();
    const writeAndCompare = (round) => {
      const writes = [key(), ...upTo(8, key)].map((each) => [each, oneIn(3) ? null : bytes(pick(["", `${round}`]))]);
      for (const [each, value] of writes) value ? store.put(each, value) : store.remove(each);
      truth.write(writes);
      for (let look = 0; look < 10; look++) {
        const range = [key(), key(), oneIn(2)];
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
      await until(() => rig.seen.commits === round);
    }
    (await nextCommit()).run();
    await rig.restart();
    expect(texts(rig.store.scan("", "\xff"))).to.deep.equal(texts(truth.scan("", "\xff")));
  });

  it("puts the writes of one turn into one commit", async () => {
    for (const key of "abc") rig.store.put(key, bytes("12"));
    expect(rig.store.pendingBytes).to.equal(9);
    await rig.synced();
    expect([rig.seen.commits, rig.store.pendingBytes, rig.store.busyMs]).to.deep.equal([1, 0, 0]);
  });

  it("runs each action in order, once all that was written before it is on disk", async () => {
    const { store } = rig;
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
    await rig.synced();
    expect(ran.slice(3)).to.deep.equal(["behind:ab"]);
  });

  it("commits what an action writes", async () => {
    rig.store.put("a", bytes("x"));
    rig.store.afterSync(rig.store.position, () => rig.store.put("b", bytes("x")));
    await until(() => rig.seen.commits === 2);
    expect(keysOnDisk()).to.deep.equal(["a", "b"]);
  });

  it("tries a failed commit again, and lets nothing pass it", async () => {
    const { store } = rig;
    const nextCommit = holdCommits();
    let answered = false;
    store.put("a", bytes("x"));
    store.afterSync(store.position, () => (answered = true));
    (await nextCommit()).fail(new Error("full"));
    store.put("b", bytes("y"));
    (await nextCommit()).fail(new Error("still full"));
    const third = await nextCommit();
    expect([answered, store.failure.message, keysOnDisk()]).to.deep.equal([false, "still full", []]);
    expect(rig.seen.failures).to.deep.equal(["full", "still full"]);
    expect(texts(store.scan("a", "z")).join()).to.equal("a,x,b,y");
    third.run();
    await nextCommit();
    expect([answered, store.failure, keysOnDisk()]).to.deep.equal([true, undefined, ["a"]]);
  });

  it("starts no commit once it is closed", async () => {
    rig.store.put("a", bytes("x"));
    await rig.restart();
    expect(keysOnDisk()).to.deep.equal([]);
  });

  it("shows in each snapshot the synced rows of its moment", async () => {
    const { store } = rig;
    const snapshots = [];
    for (const text of ["1", "2", "3"]) {
      store.put("a", bytes(text));
      snapshots.push(store.snapshot(""));
      await rig.synced();
      expect(store.get("a").toString()).to.equal(text);
    }
    expect(snapshots.map((snapshot) => snapshot.get("a")?.toString())).to.deep.equal([undefined, "1", "2"]);
    expect(snapshots.map((snapshot) => texts(snapshot.scan("a", "b", true)).join())).to.deep.equal(["", "a,1", "a,2"]);
    for (const snapshot of snapshots) snapshot.release();
  });

  it("bounds the snapshots that are open", async () => {
    const { store } = rig;
    const snapshots = [];
    for (let snapshot; snapshots.length < 100 && (snapshot = store.snapshot(""));) {
      snapshots.push(snapshot);
      store.put("a", bytes("x"));
      await rig.synced();
    }
    expect(snapshots).to.have.length(32);
    snapshots.pop().release();
    snapshots.push(store.snapshot(""));
    expect(snapshots.at(-1).get("a").toString()).to.equal("x");
    for (const snapshot of snapshots) snapshot.release();
  });

  it("keeps reading after very many scans that were dropped halfway", async () => {
    for (let round = 0; round < 150; round++) {
      rig.store.put(`k${round}`, bytes("x"));
      const [[first]] = rig.store.scan("k", "l");
      expect(first).to.equal("k0");
      await rig.synced();
    }
  });
});
