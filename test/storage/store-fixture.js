import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect } from "chai";
import { systemClock } from "#dist/base/system.js";
import { openDataDirectory } from "#dist/storage/data-directory.js";
import { LmdbDisk } from "#dist/storage/lmdb.js";
import { Store } from "#dist/storage/store.js";
import { commitSchedulerOn } from "./commit-scheduler.js";

export const bytes = (text) => Buffer.from(text, "latin1");
export const texts = (rows) => [...rows].map(([key, value]) => [key, Buffer.from(value).toString("latin1")]);

export async function until(condition) {
  const deadline = performance.now() + 20_000;
  while (!condition()) {
    if (performance.now() > deadline) throw new Error(`timed out waiting for ${condition}`);
    await nextTurn();
  }
}

/** Counts the rows that scans take from LMDB, until it is stopped. */
export function countLmdbReads() {
  const { scan } = LmdbDisk.prototype;
  const reads = { rows: 0, stop: () => (LmdbDisk.prototype.scan = scan) };
  LmdbDisk.prototype.scan = function* (...range) {
    for (const row of scan.apply(this, range)) {
      reads.rows++;
      yield row;
    }
  };
  return reads;
}

/** A store on real LMDB in a directory of its own. */
class StoreFixture {
  /** While this is set it gets each commit, as a function that carries it out and one that fails it. */
  intercept;
  #opened;
  #running = 0;

  async start() {
    this.#opened = await openDataDirectory(this.path);
    const disk = (this.disk = this.#opened.disk);
    const commit = (writes, done) => {
      this.#running++;
      disk.commit(writes, (error) => {
        this.#running--;
        done(error);
      });
    };
    const watched = {
      get: (key) => disk.get(key),
      scan: (...range) => disk.scan(...range),
      scanWithRemovals: (...range) => disk.scanWithRemovals(...range),
      noteEmptied: (...range) => disk.noteEmptied(...range),
      compact: (pacer, done) => disk.compact(pacer, done),
      snapshot: (prefix) => disk.snapshot(prefix),
      commit: (writes, done) => (this.intercept ?? ((run) => run()))(() => commit(writes, done), done),
    };
    const seen = (this.seen = { commits: 0, failures: [], repairs: 0 });
    const clock = { ...systemClock, after: (_, action) => systemClock.after(0, action) };
    this.store = new Store(watched, clock, commitSchedulerOn(clock), {
      synced: () => seen.commits++,
      commitFailed: (error) => seen.failures.push(error.message),
      recordRepaired: () => seen.repairs++,
    });
  }

  /** Loses the writes whose commit has not begun, as a crash does. */
  async stop() {
    this.store?.close();
    await until(() => this.#running === 0);
    await this.#opened?.close();
    this.#opened = this.intercept = undefined;
  }

  async restart() {
    await this.stop();
    await this.start();
  }

  synced() {
    return new Promise((resolve) => this.store.afterSync(this.store.position, resolve));
  }

  /** Writes rows as they are, bypassing the store. */
  commit(writes) {
    return new Promise((resolve, reject) => {
      this.disk.commit(new Map(writes), (error) => (error ? reject(error) : resolve()));
    });
  }

  /** Restarts with a bit flipped in the last byte of `text`, wherever the data file holds that. */
  async flip(text, bit = 1) {
    await this.synced();
    await this.stop();
    const file = join(this.path, "data.mdb");
    const content = readFileSync(file);
    expect(content.includes(bytes(text))).to.equal(true);
    for (let at; (at = content.indexOf(bytes(text))) >= 0;) content[at + text.length - 1] ^= bit;
    writeFileSync(file, content);
    await this.start();
  }
}

/** Gives each test of the enclosing suite a new, started fixture. */
export function useStore() {
  const fixture = new StoreFixture();
  beforeEach(() => {
    fixture.path = mkdtempSync(join(tmpdir(), "dpaxos-store-"));
    return fixture.start();
  });
  afterEach(async () => {
    await fixture.stop();
    rmSync(fixture.path, { recursive: true });
  });
  return fixture;
}
