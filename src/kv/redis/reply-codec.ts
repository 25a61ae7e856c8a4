/**
 * The bytes of a reply in a log, a stored result or a message. The inputs of Redis operations are nested lists too, and
 * have the same form. Each item is a letter, a number and a colon. A text or a list follows that, and the number is its length.
 */
import { asBuffer, type ByteString } from "../../base/byte-string.js";
import { nullArray, type Reply } from "./reply.js";

const textTags = { status: "s", error: "e", double: "d", verbatim: "v" } as const;
const listTags = { map: "m", set: "t", pairs: "p" } as const;
const depthMax = 16;
const integer = /^-?\d{1,19}$/;

/** A reply, or an operation's input. */
type Encodable = Reply | readonly Encodable[];

function textOf(reply: Encodable): ByteString {
  if (typeof reply === "string") return `b${reply.length}:${reply}`;
  if (reply === null) return "n0:";
  if (typeof reply !== "object") return `i${BigInt(reply)}:`;
  if ("length" in reply) return `l${reply.length}:${reply.map(textOf).join("")}`;
  if ("text" in reply) return `${textTags[reply.type]}${reply.text.length}:${reply.text}`;
  return "items" in reply ? `${listTags[reply.type]}${reply.items.length}:${reply.items.map(textOf).join("")}` : "a0:";
}

export function encodeReply(reply: Encodable): Uint8Array {
  return Buffer.from(textOf(reply), "latin1");
}

/** About the length of `encodeReply`'s result, which it finds without building that. */
export function sizeOfReply(reply: Reply): number {
  if (typeof reply === "string") return reply.length + 4;
  if (reply === null || typeof reply !== "object") return 8;
  const items = Array.isArray(reply) ? reply : "items" in reply ? reply.items : "text" in reply ? [reply.text] : [];
  return items.reduce<number>((bytes, item) => bytes + sizeOfReply(item), 4);
}

class Reader {
  at = 0;
  readonly #text: ByteString;
  #itemsLeft: number;

  constructor(text: ByteString, itemsMax: number) {
    this.#itemsLeft = itemsMax;
    this.#text = text;
  }

  read(depth: number): Reply | undefined {
    const tag = this.#text.charAt(this.at);
    const end = this.#text.indexOf(":", this.at);
    const digits = this.#text.slice(this.at + 1, end);
    if (end < 0 || depth > depthMax || !integer.test(digits)) return undefined;
    this.at = end + 1;
    const number = Number(digits);
    if (tag === "i") return Number.isSafeInteger(number) ? number : BigInt(digits);
    if (number < 0 || number > this.#text.length - this.at) return undefined;
    if (tag === "b") return this.#take(number);
    if (tag === "l") return this.#list(number, depth);
    if (tag === "n") return null;
    if (tag === "a") return nullArray;
    for (const type of ["status", "error", "double", "verbatim"] as const)
      if (tag === textTags[type]) return { type, text: this.#take(number) };
    const type = (["map", "set", "pairs"] as const).find((each) => tag === listTags[each]);
    const items = type && this.#list(number, depth);
    return type && items && { type, items };
  }

  #take(length: number): ByteString {
    return this.#text.slice(this.at, (this.at += length));
  }

  #list(length: number, depth: number): Reply[] | undefined {
    if ((this.#itemsLeft -= length) < 0) return undefined;
    const items: Reply[] = [];
    while (items.length < length) {
      const item = this.read(depth + 1);
      if (item === undefined) return undefined;
      items.push(item);
    }
    return items;
  }
}

/** Undefined if the bytes are ill-formed, or their lists have too many items. */
export function decodeReply(bytes: Uint8Array, itemsMax = Infinity): Reply | undefined {
  const reader = new Reader(asBuffer(bytes).toString("latin1"), itemsMax);
  const reply = reader.read(0);
  return reader.at === bytes.length ? reply : undefined;
}
