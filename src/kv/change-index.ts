import type { ByteString } from "../base/byte-string.js";
import type { Change, Changes } from "./commands.js";

export function sizeOfChange([, key, value]: Change): number {
  return key.length + (value?.length ?? 0) + 16;
}

export function sizeOfChanges(changes: Change[]): number {
  return changes.reduce((bytes, change) => bytes + sizeOfChange(change), 0);
}

/** A part of the history, sorted by key, so that each of many watchers pays only for the changes to its own keys. */
export class ChangeIndex {
  readonly bytes: number;
  readonly #revision: number;
  readonly #byKey: { change: Change; position: number }[];

  constructor({ revision, changes }: Changes) {
    this.bytes = sizeOfChanges(changes);
    this.#revision = revision;
    this.#byKey = changes
      .map((change, position) => ({ change, position }))
      .sort(({ change: a }, { change: b }) => (a[1] < b[1] ? -1 : a[1] > b[1] ? 1 : 0));
  }

  /** The changes to the keys from `start` up to `end`, in the order in which they were made. */
  within(start: ByteString, end: ByteString): Changes {
    const changes = this.#byKey
      .slice(this.#countBelow(start), this.#countBelow(end))
      .sort((a, b) => a.position - b.position)
      .map(({ change }) => change);
    return { type: "changes", revision: this.#revision, changes };
  }

  #countBelow(key: ByteString): number {
    let [low, high] = [0, this.#byKey.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#byKey[middle]?.change[1] ?? key) < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
