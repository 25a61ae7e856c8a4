import { BackupChain } from "#dist/admin/backup-chain.js";
import { backUp } from "#dist/admin/backup.js";
import { restore } from "#dist/admin/restore.js";
import { DPaxosError } from "#dist/base/errors.js";
import { inMemory, restoreOptions } from "./backups.js";

/**
 * An operator beside the transfers. It moves the banks, and backs them up in chains, some of which it kills. It also deletes
 * and restores the journal, which is a participant of some transfers and the coordinator of others.
 */
export class TransferOperator {
  #world;
  #options;
  #files = [];
  #serial = 0;
  #isStopped = false;

  /** `checkBackup` is called as a backup begins, and returns the function that checks its entries. */
  constructor(world, options) {
    this.#world = world;
    this.#options = options;
    [this.client] = world.clients;
    this.#repeat(1500, (done) => this.#move(done));
    this.#repeat(3000, (done) => this.#disturbJournal(done));
    if (options.checkBackup) this.#repeat(4000, (done) => this.#backUp(done));
  }

  stop() {
    this.#isStopped = true;
  }

  #repeat(pauseMsMax, action) {
    const pauseMs = this.#world.random.between(0.2, 1) * pauseMsMax;
    this.client.process.after(pauseMs, () => this.#isStopped || action(() => this.#repeat(pauseMsMax, action)));
  }

  #move(done) {
    const { random, config } = this.#world;
    const order = { kind: "move", zone: random.pick(config.zones).name };
    this.client.call(random.pick(this.#options.banks), { type: "order", order }, { timeoutMs: 1500 }, done);
  }

  #disturbJournal(done) {
    const { journal: name } = this.#options;
    if (this.#world.random.happens(0.5)) return this.client.call(name, { type: "destroy" }, { timeoutMs: 1500 }, done);
    const [saved] = this.#files[0]?.partitions() ?? [];
    if (!saved) return done();
    const empty = { ...saved, name, pieces: () => [{ entries: [], last: true }] };
    const backup = { head: { id: `journal-${this.#serial++}` }, partitions: () => [empty].values() };
    // A restore creates a partition with the saved policy, which here is a bank's and may allow other zones.
    const { zones, mirrors, zoneFailures } = this.#world.config.partitions.find(({ match }) => match === name) ?? {};
    const options = { ...restoreOptions, mode: "overwrite", choices: zones ? { zones, mirrors, zoneFailures } : {} };
    return this.client.launch(restore(this.client.wire, backup, options), done);
  }

  #backUp(done) {
    const world = this.#world;
    const { wire, process } = this.client;
    const check = this.#options.checkBackup();
    const files = world.random.happens(0.4) ? [] : this.#files;
    const options = { earlier: files.at(-1), restart: () => world.count("backup_started_again") };
    const fill = (writer) => backUp(wire, writer, "bank", 5000, options);
    const kill = this.client.launch(inMemory(`bank-${this.#serial++}`, fill, options.earlier), (reader) => {
      if (reader instanceof DPaxosError) return done();
      const partitions = [...new BackupChain((this.#files = [...files, reader])).partitions()];
      const pieces = partitions.flatMap((saved) => [...saved.pieces()]);
      check(pieces.flatMap(({ entries }) => entries.map(([key, value]) => ({ key, value }))));
      world.count("transfers_backed_up");
      return done();
    });
    if (world.random.happens(0.15)) process.after(world.random.between(0, 1000), kill);
  }
}
