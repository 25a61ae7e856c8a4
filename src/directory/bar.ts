/**
 * The bar in a zone's directory: the epoch of the last change of the members that has begun to go through its listings. No
 * partition that was planned under an earlier epoch is created there afterwards (rules 16 and 19).
 */
import { countSchema, decodeStored, encode } from "../base/encoding.js";
import type { ByteString } from "../base/byte-string.js";
import type { Task } from "../base/task.js";
import type { StoredValue } from "../kv/commands.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import { readKeys, writeKeys } from "./records.js";

export const barKey = "bar";

export interface Bar {
  epoch: number;
  /** The revision of its record, which a create makes its condition. */
  revision: number;
}

export function readBar(stored: StoredValue | undefined): Bar {
  if (!stored) return { epoch: 0, revision: 0 };
  return { epoch: decodeStored(countSchema, stored.value, "a directory's bar"), revision: stored.revision };
}

/** Returns once the directory's bar is at that epoch or above. */
export function* raiseBar(rpc: RpcClient, directory: ByteString, epoch: number, timeoutMs: number): Task<void> {
  for (;;) {
    const [stored] = yield* readKeys(rpc, [barKey], timeoutMs, directory);
    const { epoch: present, revision } = readBar(stored);
    if (present >= epoch) return;
    const ops = [{ op: "put" as const, key: barKey, value: encode(epoch) }];
    if (yield* writeKeys(rpc, { checks: [{ key: barKey, revision }], ops }, timeoutMs, directory)) return;
  }
}
