import { open } from "lmdb";

const rowOf = (partition, key) => Buffer.from(`${partition}:${key}`, "latin1");

/** A node's copy of every partition: the keys written since the last merge in memory, and the others in LMDB. */
export class State {
  #database;
  #partitions = new Map();

  constructor(path) {
    this.#database = open({ path, keyEncoding: "binary", encoding: "binary", overlappingSync: false });
  }

  /** The slot for the next entry of a partition that this node leads. */
  nextSlot(id) {
    return ++this.#partition(id).proposed;
  }

  apply({ partition: id, slot, key, value }) {
    const partition = this.#partition(id);
    if (slot !== ++partition.applied) throw new Error(`partition ${id} got slot ${slot} for ${partition.applied}`);
    partition.unmerged.set(key, value);
  }

  read(id, key) {
    return this.#partition(id).unmerged.get(key) ?? this.#database.getBinary(rowOf(id, key));
  }

  /** Writes the changed keys, and each changed partition's last slot, to LMDB. Resolves once they are synced. */
  async merge() {
    const written = [];
    let committed;
    for (const [id, { applied, unmerged }] of this.#partitions) {
      if (unmerged.size === 0) continue;
      for (const [key, value] of unmerged) {
        this.#database.put(rowOf(id, key), value);
        written.push({ unmerged, key, value });
      }
      committed = this.#database.put(rowOf(id, ""), Buffer.from(String(applied)));
    }
    await committed;
    for (const { unmerged, key, value } of written) if (unmerged.get(key) === value) unmerged.delete(key);
  }

  #partition(id) {
    let partition = this.#partitions.get(id);
    if (!partition) this.#partitions.set(id, (partition = { proposed: 0, applied: 0, unmerged: new Map() }));
    return partition;
  }
}
