/** A command's reply, in a form from which both RESP2 and RESP3 can be written. */
import type { ByteString } from "../../base/byte-string.js";

/** A string is a bulk string, a number or a bigint an integer, and `null` the null bulk string. */
export type Reply = ByteString | number | bigint | null | Reply[] | TaggedReply;

type TaggedReply =
  | { type: "status"; text: string }
  /** The text begins with the error's code, such as `ERR`. */
  | { type: "error"; text: ByteString }
  /** A bulk string in RESP2. The text is the number as Redis prints it. */
  | { type: "double"; text: string }
  /** A bulk string in RESP2, and plain text in RESP3. */
  | { type: "verbatim"; text: ByteString }
  /** RESP2 has a null array besides its null string. RESP3 has one null. */
  | { type: "nullArray" }
  /** In RESP2 each of these three is a flat array. A map's keys and values alternate in `items`. */
  | { type: "map"; items: Reply[] }
  | { type: "set"; items: Reply[] }
  /** In RESP3 it is an array with an array for every two items, such as a member and its score. */
  | { type: "pairs"; items: Reply[] };

export const ok: Reply = { type: "status", text: "OK" };
export const nullArray: Reply = { type: "nullArray" };

export function errorReply(text: ByteString): Reply {
  return { type: "error", text };
}

export function isTagged(reply: Reply): reply is TaggedReply {
  return typeof reply === "object" && reply !== null && !Array.isArray(reply);
}

export function isError(reply: Reply): reply is Extract<TaggedReply, { type: "error" }> {
  return isTagged(reply) && reply.type === "error";
}
