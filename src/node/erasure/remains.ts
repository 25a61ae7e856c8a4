import { hashOf, type ByteString } from "../../base/byte-string.js";

const namesMax = 100_000;

/**
 * The names of the partitions of which a node has removed a copy, and whose bytes may still be in its files. It errs only
 * towards yes: two names can share a hash, and a set that is full, or has missed something, holds every name.
 */
export class Remains {
  /** Undefined if any name may have remains. */
  #hashes: Set<number> | undefined = new Set();

  has(name: ByteString): boolean {
    return this.#hashes?.has(hashOf(name)) ?? true;
  }

  add(name: ByteString): void {
    if (this.#hashes && this.#hashes.add(hashOf(name)).size > namesMax) this.addAll();
  }

  addAll(): void {
    this.#hashes = undefined;
  }
}
