/** The fixed cost of a row, in bytes: reading or writing one takes about as long as copying this many (rule 22). */
export const rowCost = 512;
const rowMemoryBytes = 128;

/** Counts the rows and bytes read and written. Every replica gets the same counts, so they can limit a slot's work. */
export class WorkCounter {
  rows = 0;
  bytes = 0;

  /** Rows and bytes as one number. */
  get cost(): number {
    return this.bytes + rowCost * this.rows;
  }

  /** About how much memory the rows take, with their keys. */
  get memoryBytes(): number {
    return this.bytes + rowMemoryBytes * this.rows;
  }

  addRow(bytes: number): void {
    this.rows++;
    this.bytes += bytes;
  }
}
