import { SortedRows } from "./sorted-rows.js";

/** The rows of one collection, in memory. It counts the rows that are read and written. */
export class CollectionRows {
  stored = new SortedRows();
  touched = 0;

  charge() {}

  get(key) {
    this.touched++;
    return this.stored.get(key);
  }

  put(key, value) {
    this.touched++;
    this.stored.set(key, value);
  }

  delete(key) {
    this.touched++;
    this.stored.delete(key);
  }

  *scan(start, end) {
    for (const row of this.stored.scan(start, end)) {
      this.touched++;
      yield row;
    }
  }
}
