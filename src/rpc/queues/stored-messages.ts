/** Reads the messages of a queue in one partition, without leasing them. */
import type { ByteString } from "../../base/byte-string.js";
import type { Task } from "../../base/task.js";
import { limits } from "../../kv/limits.js";
import { messageKey } from "../../kv/queues/limits.js";
import { decodeState, idInOrderKey, orderEnd, orderPrefix, valueKeyOf } from "../../kv/queues/message-rows.js";
import type { MessageState, Status } from "../../kv/queues/message-rows.js";
import { callFor } from "../call-tasks.js";
import type { DataRpc } from "../data-calls.js";

const pageMessagesMax = 256;

export interface MessagePage {
  messages: { id: ByteString; state: MessageState; value: Uint8Array }[];
  /** Where the next page starts, or null after the last. */
  next: ByteString | null;
}

/** A page of the messages with that status, the earliest first. The first page starts at the empty string. */
export function* readMessages(
  rpc: DataRpc,
  name: ByteString,
  { queue, status, start }: { queue: ByteString; status: Status; start: ByteString },
  timeoutMs: number,
): Task<MessagePage> {
  const options = { timeoutMs, follow: false };
  const prefix = orderPrefix(queue, status);
  const range = { start: prefix + start, end: orderEnd(prefix), limit: pageMessagesMax, reverse: false };
  const page = yield* callFor("page", rpc, name, { type: "list", range }, options);
  const all = (page?.entries ?? []).map(({ key, value }) => ({
    key,
    id: idInOrderKey(key),
    state: decodeState(value),
  }));
  let bytes = 0;
  const listed = all.filter(({ state }, index) => (bytes += state.valueBytes) <= limits.pageBytes || index === 0);
  const last = listed.at(-1);
  if (!last) return { messages: [], next: null };

  const ops = listed.map(({ id }) => ({ op: "get", key: valueKeyOf(messageKey(id)) }) as const);
  const values = yield* callFor("txn", rpc, name, { type: "read", checks: [], ops }, options);
  const messages = listed.flatMap(({ id, state }, index) => {
    const result = values?.results[index];
    // A message may have gone since it was listed, and another may have its id.
    const entry = result?.op === "get" ? result.entry : null;
    return entry && entry.revision <= (page?.revision ?? 0) ? [{ id, state, value: entry.value }] : [];
  });
  const hasMore = page?.more === true || listed.length < all.length;
  return { messages, next: hasMore ? `${last.key.slice(prefix.length)}\0` : null };
}
