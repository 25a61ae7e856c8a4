import { fdatasyncSync, openSync, writeSync } from "node:fs";
import { crc32 } from "node:zlib";

const segmentBytes = 8 << 20;
const segmentCount = 4;

/**
 * A node's one log on disk, for all partitions: a ring of segments in one file. The file is filled beforehand, so that
 * a sync need not record a new size. Nothing reads it back.
 */
export class Journal {
  #file;
  #merge;
  #segment = 0;
  #offset = 0;
  #mergesRunning = 0;
  #unsynced = [];

  /** `merge` is called when a segment is full, and resolves once the state is on disk. */
  constructor(path, merge) {
    this.#file = openSync(path, "w");
    this.#merge = merge;
    const zeros = Buffer.alloc(segmentBytes);
    for (let segment = 0; segment < segmentCount; segment++) writeSync(this.#file, zeros);
    fdatasyncSync(this.#file);
  }

  /** Calls `onSynced` once `bytes` are on disk. All that is appended in one turn of the event loop shares a sync. */
  append(bytes, onSynced) {
    if (this.#unsynced.length === 0) setImmediate(() => this.#sync());
    this.#unsynced.push({ bytes, onSynced });
  }

  #sync() {
    const appended = this.#unsynced.splice(0);
    for (const { bytes } of appended) this.#write(bytes);
    fdatasyncSync(this.#file);
    for (const { onSynced } of appended) onSynced();
  }

  #write(bytes) {
    const record = Buffer.allocUnsafe(8 + bytes.length);
    record.writeUInt32BE(bytes.length, 0);
    record.writeUInt32BE(crc32(bytes), 4);
    record.set(bytes, 8);
    if (this.#offset + record.length > segmentBytes) this.#nextSegment();
    this.#offset += writeSync(this.#file, record, 0, record.length, this.#segment * segmentBytes + this.#offset);
  }

  #nextSegment() {
    // A segment's last batches commit after it is full, so only the merge after its own frees it.
    if (++this.#mergesRunning > segmentCount - 2) throw new Error("LMDB has fallen behind the journal");
    void this.#merge().then(() => this.#mergesRunning--);
    this.#segment = (this.#segment + 1) % segmentCount;
    this.#offset = 0;
  }
}
