/** Shows a partition's Redis collections to a person, as the console does. Looking does not count as use of the partition. */
import { fromByteString, isUtf8, toByteString, type ByteString } from "../../base/byte-string.js";
import type { Task } from "../../base/task.js";
import { outputSchemas, redisOperation } from "../../kv/redis/actions.js";
import { binaryPrefix } from "../../kv/redis/entry-keys.js";
import { keyAt } from "../../kv/redis/key-names.js";
import { collectionTypes, redisLimits, type CollectionType } from "../../kv/redis/keyspace.js";
import { isTagged, type Reply } from "../../kv/redis/reply.js";
import { outputIn, replyIn, send, type Cluster } from "./execution/calls.js";

const sizeCommands = { hash: "hlen", list: "llen", set: "scard", zset: "zcard" } as const;
const textLengthMax = 200;

interface CollectionPage {
  collections: { key: string; type: CollectionType; size: number }[];
  next: string | null;
}

/** A partition goes by a key's name alone, so any tag will do, also for a partition whose name cannot be one. */
function keyOf(name: ByteString): ByteString {
  return keyAt({ partition: "_", name }) ?? name;
}

function* read(cluster: Cluster, partition: ByteString, names: ByteString[], commands: string[][]): Task<Reply[]> {
  const ops = [redisOperation("pipeline", names, commands)];
  const answer = yield* send(cluster, partition, { type: "read", checks: [], ops }, { follow: false });
  const replies = answer.type === "txn" ? replyIn(answer) : [];
  return Array.isArray(replies) ? replies : [];
}

/** Collections whose names are not UTF-8 are left out. They come after all others. */
export function* listCollections(
  cluster: Cluster,
  partition: ByteString,
  { prefix = "", after, limit }: { prefix?: string; after?: string; limit: number },
): Task<CollectionPage> {
  const [start, resume] = [toByteString(prefix), after ? `${toByteString(after)}\0` : ""];
  const isWanted = (name: ByteString): boolean => name.startsWith(start) && name < binaryPrefix;
  const from = (resume > start ? resume : start).slice(0, redisLimits.keyBytes + 1);
  const ops = [redisOperation("scan", [], [from, limit, "collections"])];
  const answer = yield* send(cluster, partition, { type: "read", checks: [], ops }, { follow: false });
  const [all, next] = answer.type === "txn" ? outputIn(answer, outputSchemas.scan) : [[], null];
  const found = all.flatMap(([name, type]) => (type !== "string" && isWanted(name) ? [{ name, type }] : []));
  const names = found.map(({ name }) => name);
  const commands = found.map(({ name, type }) => [sizeCommands[type], keyOf(name)]);
  const sizes = found.length > 0 ? yield* read(cluster, partition, names, commands) : [];
  const collections = found.map(({ name, type }, index) => {
    const size = sizes[index];
    return { key: fromByteString(name), type, size: typeof size === "number" ? size : 0 };
  });
  return { collections, next: next !== null && isWanted(next) ? (collections.at(-1)?.key ?? null) : null };
}

function escaped(bytes: ByteString): string {
  return bytes.replace(/[^ -~]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

/** All the texts in a reply, each shortened. */
function textsIn(reply: Reply | undefined): string[] {
  if (typeof reply === "string") {
    const text = isUtf8(reply) ? fromByteString(reply) : escaped(reply.slice(0, textLengthMax + 1));
    return [text.length > textLengthMax ? `${text.slice(0, textLengthMax)}…` : text];
  }
  if (Array.isArray(reply)) return reply.flatMap(textsIn);
  if (reply === undefined || !isTagged(reply)) return [];
  return "items" in reply ? reply.items.flatMap(textsIn) : reply.type === "double" ? [reply.text] : [];
}

/** The first elements of a collection. Each is a field and its value, a member and its score, or one text. */
export function* previewCollection(
  cluster: Cluster,
  partition: ByteString,
  name: ByteString,
  limit: number,
): Task<{ type: CollectionType | null; elements: string[][] }> {
  const key = keyOf(name);
  const commands = {
    hash: ["hscan", key, "0", "count", String(limit)],
    list: ["lrange", key, "0", String(limit - 1)],
    set: ["sscan", key, "0", "count", String(limit)],
    zset: ["zrange", key, "0", String(limit - 1), "withscores"],
  };
  const [kind = null] = yield* read(cluster, partition, [name], [["type", key]]);
  const type = collectionTypes.find((each) => isTagged(kind) && "text" in kind && kind.text === each);
  if (!type) return { type: null, elements: [] };
  const [reply] = yield* read(cluster, partition, [name], [commands[type]]);
  // A scan's reply begins with its cursor.
  const texts = textsIn(reply).slice(type === "hash" || type === "set" ? 1 : 0);
  const width = type === "hash" || type === "zset" ? 2 : 1;
  const count = Math.min(limit, Math.floor(texts.length / width));
  return {
    type,
    elements: Array.from({ length: count }, (_, index) => texts.slice(index * width, (index + 1) * width)),
  };
}
