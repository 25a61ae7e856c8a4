/** The simplest possible `TableReader`: a base for the code under test, or the model to compare it with. */
export class SortedRows extends Map {
  scan(start, end, reverse = false) {
    const rows = [...this].filter(([key]) => key >= start && key < end).sort(([a], [b]) => (a < b ? -1 : 1));
    return reverse ? rows.reverse() : rows;
  }

  write(writes) {
    for (const [key, value] of writes) {
      if (value) this.set(key, value);
      else this.delete(key);
    }
  }
}
