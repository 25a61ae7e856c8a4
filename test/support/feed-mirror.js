/** Rebuilds partitions from the batches of a feed, by the rule in `docs/feeds.md`. */
export class FeedMirror {
  #partitions = new Map();
  changeCount = 0;
  gapCount = 0;

  apply({ type, partition, revision, changes, isNew }) {
    let copy = this.#partitions.get(partition);
    if (!copy) this.#partitions.set(partition, (copy = { revision: -1, keys: new Map() }));
    if (revision < copy.revision || (type === "gap" && revision === copy.revision)) return;
    if (type !== "changes" || isNew) copy.keys.clear();
    copy.revision = revision;
    for (const { key, entry } of changes) {
      if (entry) copy.keys.set(key, entry);
      else copy.keys.delete(key);
    }
    this.changeCount += changes.length;
    if (type === "gap") this.gapCount++;
  }

  /** Whether the copy has the keys, values and revisions that a list of the partition gives now. */
  async equals(partition, options) {
    const keys = this.#partitions.get(partition.name)?.keys ?? new Map();
    let count = 0;
    for await (const { key, value, revision } of partition.list(options)) {
      count++;
      if (keys.get(key)?.revision !== revision || Buffer.compare(keys.get(key).value, value) !== 0) return false;
    }
    return count === keys.size;
  }
}
