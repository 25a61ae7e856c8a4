import { backUp } from "#dist/admin/backup.js";
import { chainAfter } from "#dist/admin/backup-chain.js";
import { BackupReader } from "#dist/admin/backup-reader.js";
import { BackupWriter } from "#dist/admin/backup-writer.js";
import { restore } from "#dist/admin/restore.js";
import { DPaxosError } from "#dist/base/errors.js";
import { isContent, stateOf } from "./safety.js";
import { Violation } from "./violation.js";

/** A backup's bytes in memory. */
export class MemoryMedium {
  bytes = Buffer.alloc(0);

  read(offset, length) {
    return this.bytes.subarray(offset, offset + length);
  }

  write(offset, bytes) {
    this.bytes = Buffer.concat([this.bytes.subarray(0, offset), bytes]);
  }

  truncate(length) {
    this.bytes = this.bytes.subarray(0, length);
  }
}

/** Runs `fill(writer)` to write a backup in memory, and returns a reader of it. With `earlier` it is incremental. */
export function* inMemory(id, fill, earlier) {
  const chain = earlier && chainAfter(earlier.head);
  const medium = new MemoryMedium();
  const writer = new BackupWriter(medium, { id, cluster: "simulated", createdAtMs: 0, prefix: "", chain }, 2);
  yield* fill(writer);
  writer.end();
  return new BackupReader(medium, "the backup");
}

export const restoreOptions = { timeoutMs: 2000, prefix: "", mode: "keep", zones: new Map(), choices: {} };

export function savedState(saved) {
  return stateOf(
    [...saved.pieces()].flatMap(({ entries }) => entries.map(([key, value]) => ({ key, value }))).filter(isContent),
  );
}

/** Throws unless the backup has the partition as it was at the revision that it names. */
export function checkSaved(world, saved) {
  const truth = world.safety.contents.get(`${saved.name} ${saved.revision}`);
  if (truth === undefined || truth === savedState(saved)) return;
  throw new Violation(`a backup has "${savedState(saved)}" for ${saved.name}, which had "${truth}" at that revision`);
}

/** Backs the partition `p` up during the chaos, and restores it as `r`, which a reader must never find half loaded. */
export class Backups {
  #world;
  #history;
  #operator;
  #states = new Set([""]);
  #last;
  #serial = 0;
  #stopped = false;
  isBusy = false;

  constructor(world, history) {
    this.#world = world;
    this.#history = history;
    [this.#operator] = world.clients;
    this.#later(() => this.#backUp());
    this.#later(() => this.#read());
  }

  stop() {
    this.#stopped = true;
  }

  /** Runs the last restore to its end, and checks that `r` equals the last backup. `done` gets the failure, if any. */
  finish(done) {
    const operator = this.#operator;
    if (!this.#last) return done();
    const task = restore(operator.wire, this.#last, { ...restoreOptions, mode: "resume", timeoutMs: 20_000 });
    return operator.launch(task, (result) => {
      // The one failure that a healthy cluster may give: a retry came after its result could have been evicted.
      if (result.code === "OUTCOME_UNKNOWN") return this.finish(done);
      if (result instanceof DPaxosError) return done(result.code === "INVALID_ARGUMENT" ? undefined : result);
      return this.#history.call(operator, "r", { type: "list" }, { timeoutMs: 20_000 }, (output) => {
        if (output.code) return done(output);
        // Only after one restore: a late piece of an earlier, interrupted restore could start that one again.
        if (this.#serial === 1 && stateOf(output.entries) !== savedState([...this.#last.partitions()][0])) {
          throw new Violation(`a restore has left "${stateOf(output.entries)}"`);
        }
        this.#world.count("restore_checked");
        return done();
      });
    });
  }

  #later(action, withinMs = 900) {
    this.#operator.process.after(this.#world.random.between(0.1, 1) * withinMs, () => this.#stopped || action());
  }

  #backUp() {
    const world = this.#world;
    const operator = this.#operator;
    const acknowledged = Math.max(0, ...(this.#history.puts.get("p") ?? []).map(([revision]) => revision));
    this.isBusy = true;
    operator.launch(
      inMemory(`backup-${this.#serial}`, (writer) => backUp(operator.wire, writer, "p", 2000)),
      (reader) => {
        const [saved] = reader instanceof DPaxosError ? [] : reader.partitions();
        if (!saved) return this.#backUpLater();
        checkSaved(world, saved);
        if (saved.revision < acknowledged)
          throw new Violation("a backup lacks a write that was acknowledged before it began");
        world.count("backup_checked");
        this.#serial++;
        this.#states.add(savedState(saved));
        this.#last = { head: reader.head, partitions: () => [{ ...saved, name: "r" }].values() };
        const kill = operator.launch(restore(operator.wire, this.#last, { ...restoreOptions, mode: "overwrite" }), () =>
          this.#backUpLater(),
        );
        return world.random.happens(0.3) && operator.process.after(world.random.between(0, 300), kill);
      },
    );
  }

  #backUpLater() {
    this.isBusy = false;
    this.#later(() => this.#backUp());
  }

  #read() {
    const stale = this.#world.random.happens(0.3);
    this.#history.call(this.#operator, "r", { type: "list" }, { timeoutMs: 500, stale }, ({ entries }) => {
      if (entries && !this.#states.has(stateOf(entries)))
        throw new Violation(`a reader finds "${stateOf(entries)}" in the middle of a restore`);
      this.#later(() => this.#read(), this.isBusy ? 30 : 300);
    });
  }
}
