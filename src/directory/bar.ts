/**
 * The bar in a zone's directory stands in for the membership, which only the global directory has (rules 16 and 19). No partition
 * that was planned on an earlier membership than the bar names is created there.
 */
import { z } from "zod";
import { countSchema, decodeStored, encode } from "../base/encoding.js";
import type { ByteString } from "../base/byte-string.js";
import type { Task } from "../base/task.js";
import type { StoredValue } from "../kv/commands.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import { readKeys, writeKeys } from "./records.js";

export const barKey = "bar";

/** The version and the epoch of a membership. */
export const barSchema = z.object({ version: countSchema, epoch: countSchema });
type Level = z.infer<typeof barSchema>;

export interface Bar extends Level {
  /** The revision of its record, which a create makes its condition. */
  revision: number;
}

export function readBar(stored: StoredValue | undefined): Bar {
  if (!stored) return { version: 0, epoch: 0, revision: 0 };
  return { ...decodeStored(barSchema, stored.value, "a directory's bar"), revision: stored.revision };
}

/** Returns once the directory's bar is at that membership or a later one. */
export function* raiseBar(
  rpc: RpcClient,
  directory: ByteString,
  { version, epoch }: Level,
  timeoutMs: number,
): Task<void> {
  for (;;) {
    const [stored] = yield* readKeys(rpc, [barKey], timeoutMs, directory);
    const present = readBar(stored);
    if (present.version >= version) return;
    const ops = [{ op: "put" as const, key: barKey, value: encode({ version, epoch }) }];
    if (yield* writeKeys(rpc, { checks: [{ key: barKey, revision: present.revision }], ops }, timeoutMs, directory))
      return;
  }
}
