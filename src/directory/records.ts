/** The directories' records, as nodes and operators read and change them. `directory` is the global one unless it is given. */

import { UnavailableError } from "../base/errors.js";
import { directoryNumberIn } from "../cluster/generated-names.js";
import { directoryName } from "../cluster/genesis.js";
import { listingKey, readListing } from "./listing.js";
import { membershipKey, type Membership } from "../cluster/membership.js";
import { readSweep, sweepPrefix, type SweepProgress } from "../cluster/membership-progress.js";
import type { NodeId } from "../model/node-id.js";
import { prefixEnd, type ByteString } from "../base/byte-string.js";
import type { Page, StoredValue, Transaction } from "../kv/commands.js";
import { encode } from "../base/encoding.js";
import { limits } from "../kv/limits.js";
import type { PartitionInfo } from "../paxos/view.js";
import type { Task } from "../base/task.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import { callFor, list } from "../rpc/call-tasks.js";

/** The name of the directory that has the listing of `name`. */
export function directoryOf(clusterId: string, { directories }: Membership, name: ByteString): ByteString {
  const number = directories && directoryNumberIn(clusterId, name);
  if (number === undefined) return directoryName;
  const entry = directories?.[number];
  if (!entry) throw new UnavailableError("its name points to a directory that the cluster does not have");
  return entry.info.birth.name;
}

export function* readKeys(
  rpc: RpcClient,
  keys: ByteString[],
  timeoutMs: number,
  directory = directoryName,
): Task<(StoredValue | undefined)[]> {
  const ops = keys.map((key) => ({ op: "get" as const, key }));
  const answer = yield* callFor("txn", rpc, directory, { type: "read", checks: [], ops }, { timeoutMs });
  return answer?.results.map((result) => (result.op === "get" && result.entry) || undefined) ?? [];
}

/** Returns whether the checks held. */
export function* writeKeys(
  rpc: RpcClient,
  transaction: Transaction,
  timeoutMs: number,
  directory = directoryName,
): Task<boolean> {
  return (yield* callFor("txn", rpc, directory, { type: "write", ...transaction }, { timeoutMs }))?.ok ?? false;
}

/** The records under `prefix`, from the key `start` on. */
export function readPage(
  rpc: RpcClient,
  start: ByteString,
  prefix: ByteString,
  limit: number,
  timeoutMs: number,
  directory = directoryName,
): Task<Page> {
  return list(rpc, directory, { start, end: prefixEnd(prefix), limit, reverse: false }, timeoutMs);
}

/** The key at which the next page starts, or null after the last page. */
export function cursorAfter(entries: Page["entries"], more: boolean): ByteString | null {
  const last = entries.at(-1);
  return more && last ? last.key + "\0" : null;
}

/** Gives `take` the partitions whose names start with `prefix`, a page at a time. `mayLag` is as in a range. */
export function* readListings(
  rpc: RpcClient,
  prefix: ByteString,
  timeoutMs: number,
  take: (page: PartitionInfo[]) => Task<unknown> | undefined,
  mayLag = false,
): Task<void> {
  const range = {
    end: prefixEnd(listingKey(prefix)),
    limit: limits.pageEntries,
    reverse: false,
    mayLag: mayLag || undefined,
  };
  for (let cursor: ByteString | null = listingKey(prefix); cursor !== null;) {
    const { entries, more }: Page = yield* list(rpc, directoryName, { ...range, start: cursor }, timeoutMs);
    const task = take(entries.map(readListing).filter((listing) => listing.type === "live"));
    if (task) yield* task;
    cursor = cursorAfter(entries, more);
  }
}

/** Stores `next` if the membership is still at `next.version`. Returns whether it was. */
export function swapMembership(rpc: RpcClient, next: Membership, timeoutMs: number): Task<boolean> {
  const ops = [{ op: "put" as const, key: membershipKey, value: encode(next) }];
  return writeKeys(rpc, { checks: [{ key: membershipKey, revision: next.version }], ops }, timeoutMs);
}

/** How far each node has come with its own partitions, in the last change that it took part in. */
export function* readSweeps(
  rpc: RpcClient,
  timeoutMs: number,
): Task<Map<NodeId, SweepProgress & { revision: number }>> {
  const sweeps = new Map<NodeId, SweepProgress & { revision: number }>();
  for (let cursor: ByteString | null = sweepPrefix; cursor !== null;) {
    const { entries, more }: Page = yield* readPage(rpc, cursor, sweepPrefix, limits.pageEntries, timeoutMs);
    for (const entry of entries)
      sweeps.set(entry.key.slice(sweepPrefix.length), { ...readSweep(entry), revision: entry.revision });
    cursor = cursorAfter(entries, more);
  }
  return sweeps;
}
