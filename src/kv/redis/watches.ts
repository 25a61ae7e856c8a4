/** Whether the keys that `WATCH` has noted have changed since. */
import type { Changes } from "../commands.js";
import type { WorkCounter } from "../work-counter.js";
import type { Watch } from "./actions.js";
import { entryKeysOf } from "./entry-keys.js";
import type { StoredKeys } from "./stored-keys.js";

/** One block reads at most this many pages of the history. Replicas must agree on it, so it never changes within a version. */
const historyPagesMax = 8;

interface WatchedState {
  keys: StoredKeys;
  revision: number;
  history: { read(after: number): Changes | undefined };
  work: WorkCounter;
}

/**
 * A key's revision shows any change, unless the key has come and gone. Only the history shows that, so a key counts as changed
 * if that is no longer whole. The client may have read the key while it was there.
 */
export function hasChanged(watches: Watch[], { keys, revision, history, work }: WatchedState): boolean {
  if (watches.some(([name, seen]) => (keys.find(name)?.revision ?? 0) !== seen)) return true;
  const absent = watches.filter(([, seen]) => seen === 0);
  const sinceByKey = new Map(absent.flatMap(([name, , since]) => entryKeysOf(name).map((key) => [key, since])));
  let after = absent.reduce((first, [, , since]) => Math.min(first, since), revision);
  for (let pages = 0; after < revision; pages++) {
    const page = pages < historyPagesMax ? history.read(after) : undefined;
    if (!page) return true;
    for (const [, key, value] of page.changes) work.bytes += key.length + (value?.length ?? 0) + 32;
    if (page.changes.some(([at, key]) => at > (sinceByKey.get(key) ?? Infinity))) return true;
    after = page.revision;
  }
  return false;
}
