/** Rule 22: what a row costs beside its bytes. Reading or writing one takes about as long as copying this many. */
export const rowCost = 512;
const rowMemoryBytes = 128;

/** Counts the rows and bytes that are read and written. Every copy counts alike, so a slot's budget can rest on it. */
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
