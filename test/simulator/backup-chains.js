import { BackupChain } from "#dist/admin/backup-chain.js";
import { backUp } from "#dist/admin/backup.js";
import { DPaxosError } from "#dist/base/errors.js";
import { checkSaved, inMemory } from "./backups.js";
import { Violation } from "./violation.js";

/**
 * Takes one backup of all partitions after another during the chaos, most of them incremental. Each chain must have every
 * partition in a state that it once had, with every put that was acknowledged before the last backup began.
 */
export class BackupChains {
  #world;
  #history;
  #operator;
  #files = [];
  #serial = 0;
  #kill;
  #stopped = false;

  constructor(world, history) {
    this.#world = world;
    this.#history = history;
    this.#operator = world.random.pick(world.clients);
    this.#later();
  }

  stop() {
    this.#stopped = true;
    this.#kill?.();
  }

  #later() {
    this.#operator.process.after(this.#world.random.between(10, 500), () => this.#stopped || this.#backUp());
  }

  #backUp() {
    const { random } = this.#world;
    const { wire } = this.#operator;
    const acknowledged = new Map(
      [...this.#history.puts].map(([name, puts]) => [name, Math.max(...puts.map(([revision]) => revision))]),
    );
    const files = random.happens(0.2) ? [] : this.#files;
    const options = { earlier: files.at(-1), skip: random.happens(0.7) ? () => undefined : undefined };
    const fill = (writer) => backUp(wire, writer, "", 700, options);
    this.#kill = this.#operator.launch(inMemory(`chain-${this.#serial++}`, fill, options.earlier), (reader) => {
      if (!(reader instanceof DPaxosError))
        this.#check(new BackupChain((this.#files = [...files, reader])), acknowledged);
      this.#later();
    });
  }

  #check(chain, acknowledged) {
    const missing = new Set(Array.from(chain.missing(), ({ name }) => name));
    for (const saved of chain.partitions()) {
      // A restore gives all the states of `r` on its way one revision.
      if (saved.name === "r") continue;
      checkSaved(this.#world, saved);
      if (!missing.has(saved.name) && saved.revision < acknowledged.get(saved.name))
        throw new Violation(
          `a chain of backups lacks a write to ${saved.name} that was acknowledged before the last began`,
        );
    }
    this.#world.count(chain.files.length > 1 ? "chain_checked" : "backup_checked");
  }
}
