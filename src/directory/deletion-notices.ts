/**
 * A deleted partition cannot keep its own last batch for a feed. So the directory gets a **notice** of the deletion before it
 * gets the tombstone, and keeps it until a consumer has acknowledged it. A notice holds no key and no value.
 */
import { z } from "zod";
import type { ByteString } from "../base/byte-string.js";
import { countSchema, decode, decodeStored, encode } from "../base/encoding.js";
import type { Task } from "../base/task.js";
import type { Operation } from "../kv/commands.js";
import { limits } from "../kv/limits.js";
import type { RpcClient } from "../rpc/rpc-client.js";
import { cursorAfter, readPage, writeKeys } from "./records.js";

/** A name has at most this many notices in one feed. A further one replaces the last, and reports a gap. */
const noticesOfNameMax = 16;
const timeoutMs = 4000;

const noticeSchema = z.object({
  id: countSchema,
  name: z.string(),
  /** The revision of the deletion. */
  revision: countSchema,
  /** The node that delivers it, and that node's zone. */
  node: z.string(),
  zone: z.string(),
  /** The changes before the deletion that are not acknowledged: there are none, `node` has kept them, or some are lost. */
  backlog: z.enum(["none", "kept", "lost"]),
});
export type Notice = z.infer<typeof noticeSchema>;

/** `next` is the key at which the next page starts, or null after the last. */
export interface NoticePage {
  notices: Notice[];
  next: ByteString | null;
}

const noticePrefix = "f/";
const digits = (number: number): string => String(number).padStart(16, "0");
const feedPrefix = (feed: number): ByteString => `${noticePrefix}${digits(feed)}/`;
/** The length keeps the notices of one name together, whatever other names begin with it. */
const namePrefix = (feed: number, name: ByteString): ByteString => `${feedPrefix(feed)}${name.length}/${name}/`;
const keyOf = (feed: number, { name, revision }: Notice): ByteString => namePrefix(feed, name) + digits(revision);

/** Whether the operation removes a notice, or adds one that decodes. An operator's commands do both. */
export function isNoticeChange(operation: Operation): boolean {
  if (operation.op === "delete") return operation.key.startsWith(noticePrefix);
  if (operation.op !== "putIfAbsent" || operation.ttlMs !== undefined) return false;
  return operation.key.startsWith(noticePrefix) && decode(noticeSchema, operation.value) !== undefined;
}

function* readUnder(rpc: RpcClient, prefix: ByteString, start = prefix): Task<NoticePage> {
  const { entries, more } = yield* readPage(rpc, start, prefix, limits.pageEntries, timeoutMs);
  const notices = entries.map(({ value }) => decodeStored(noticeSchema, value, "a notice of a deletion"));
  return { notices, next: cursorAfter(entries, more) };
}

/** A page of the feed's notices. Those of one name are next to each other, the oldest first. */
export function readNotices(rpc: RpcClient, feed: number, start?: ByteString): Task<NoticePage> {
  return readUnder(rpc, feedPrefix(feed), start);
}

export function* noticesOfName(rpc: RpcClient, feed: number, name: ByteString): Task<Notice[]> {
  return (yield* readUnder(rpc, namePrefix(feed, name))).notices;
}

/** Does nothing if another node has stored a notice of that deletion. `isFirst` says that the name was not used before. */
export function* addNotice(rpc: RpcClient, feed: number, notice: Notice, isFirst: boolean): Task<void> {
  const earlier = isFirst ? [] : yield* noticesOfName(rpc, feed, notice.name);
  if (earlier.some(({ id }) => id === notice.id)) return;
  const replaced = earlier.slice(noticesOfNameMax - 1);
  const value = encode(replaced.length > 0 ? { ...notice, backlog: "lost" } : notice);
  const deletes = replaced.map((old): Operation => ({ op: "delete", key: keyOf(feed, old) }));
  const ops: Operation[] = [...deletes, { op: "putIfAbsent", key: keyOf(feed, notice), value }];
  yield* writeKeys(rpc, { checks: [], ops }, timeoutMs);
}

export function* removeNotices(rpc: RpcClient, feed: number, notices: Notice[]): Task<void> {
  const ops = notices.map((notice): Operation => ({ op: "delete", key: keyOf(feed, notice) }));
  if (ops.length > 0) yield* writeKeys(rpc, { checks: [], ops }, timeoutMs);
}

export function* removeAllNotices(rpc: RpcClient, feed: number): Task<void> {
  for (let more = true; more;) {
    const { notices, next } = yield* readNotices(rpc, feed);
    yield* removeNotices(rpc, feed, notices);
    more = next !== null;
  }
}
