/** Writes replies in RESP2 or RESP3. */
import type { ByteString } from "../../../base/byte-string.js";
import type { Reply } from "../../../kv/redis/reply.js";

export type Protocol = 2 | 3;

function bulk(text: ByteString): ByteString {
  return `$${text.length}\r\n${text}\r\n`;
}

function aggregate(mark: string, count: number, items: readonly Reply[], protocol: Protocol): ByteString {
  let text = `${mark}${count}\r\n`;
  for (const item of items) text += encodeReply(item, protocol);
  return text;
}

function pairs(items: Reply[]): ByteString {
  let text = `*${items.length / 2}\r\n`;
  for (const [index, item] of items.entries()) text += (index % 2 === 0 ? "*2\r\n" : "") + encodeReply(item, 3);
  return text;
}

export function encodeReply(reply: Reply, protocol: Protocol): ByteString {
  if (typeof reply === "string") return bulk(reply);
  if (typeof reply !== "object") return `:${reply}\r\n`;
  if (reply === null) return protocol === 2 ? "$-1\r\n" : "_\r\n";
  if (Array.isArray(reply)) return aggregate("*", reply.length, reply, protocol);
  if (protocol === 2 && "items" in reply) return aggregate("*", reply.items.length, reply.items, protocol);
  switch (reply.type) {
    case "status":
      return `+${reply.text}\r\n`;
    case "error":
      // An error may repeat the client's text, in which a line break would begin another reply.
      return `-${reply.text.replace(/[\r\n]/g, " ")}\r\n`;
    case "double":
      return protocol === 2 ? bulk(reply.text) : `,${reply.text}\r\n`;
    case "verbatim":
      return protocol === 2 ? bulk(reply.text) : `=${reply.text.length + 4}\r\ntxt:${reply.text}\r\n`;
    case "nullArray":
      return protocol === 2 ? "*-1\r\n" : "_\r\n";
    case "map":
      return aggregate("%", reply.items.length / 2, reply.items, protocol);
    case "set":
      return aggregate("~", reply.items.length, reply.items, protocol);
    case "pairs":
      return pairs(reply.items);
  }
}

/** A frame that is no reply to a command, such as a published message. */
export function encodePush(items: Reply[], protocol: Protocol): ByteString {
  return aggregate(protocol === 2 ? "*" : ">", items.length, items, protocol);
}
