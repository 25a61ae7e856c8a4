/**
 * The wire format. A frame is the format's version (1 byte), a CRC-32 of the rest (4), the message's number (4), the
 * fragment's index (2) and the count of fragments (2), followed by that fragment of a MessagePack value
 * or of a batch (`batch.ts`).
 */
import { crc32 } from "node:zlib";
import { encode } from "../base/encoding.js";
import type { Bus, Random } from "../base/environment.js";

/**
 * The format's version between clients and nodes. Between nodes the version byte holds the cluster's version instead,
 * so code that is too old for the cluster can read nothing, and cannot join.
 */
export const wireFormat = 1;

const headerBytes = 13;
const fragmentsMax = 0xffff;
const messageBytesMax = 64 * 1024 * 1024;
const partialBytesMax = 2 * messageBytesMax;
const partialsMax = 1024;
/** A list of items is split into several messages above these sizes. */
const splitBytes = 8 * 1024 * 1024;
const splitItems = 4096;

/** Encodes messages, and splits each into frames that the bus can carry. */
export class FrameWriter {
  format = wireFormat;
  readonly #bus: Bus;
  #number: number;

  constructor(bus: Bus, random: Random) {
    this.#bus = bus;
    this.#number = Math.floor(random() * 2 ** 32);
  }

  /**
   * Publishes `items` in one message that `wrap` builds, or in several if there are too many. Returns the bytes sent.
   */
  publish<Item>(subject: string, items: Item[], wrap: (items: Item[]) => unknown): number {
    return this.publishEncoded(subject, items, (some) => encode(wrap(some)));
  }

  /** As `publish`, for a caller that encodes the message itself. It may reuse the bytes for the next message. */
  publishEncoded<Item>(subject: string, items: Item[], bodyOf: (items: Item[]) => Uint8Array): number {
    const body = items.length <= splitItems ? bodyOf(items) : undefined;
    if (body && (body.length <= splitBytes || items.length === 1)) {
      for (const frame of this.framesOf(body)) this.#bus.publish(subject, frame);
      return body.length;
    }
    const middle = Math.ceil(items.length / 2);
    return (
      this.publishEncoded(subject, items.slice(0, middle), bodyOf) +
      this.publishEncoded(subject, items.slice(middle), bodyOf)
    );
  }

  framesOf(body: Uint8Array, fragmentBytes = Infinity): Uint8Array[] {
    const wanted = Math.max(fragmentBytes, Math.ceil(body.length / fragmentsMax));
    const room = Math.min(wanted, this.#bus.payloadBytesMax - headerBytes);
    const count = Math.max(1, Math.ceil(body.length / room));
    this.#number = (this.#number + 1) >>> 0;
    const frames: Uint8Array[] = [];
    for (let index = 0; index < count; index++) {
      const fragment = count === 1 ? body : body.subarray(index * room, (index + 1) * room);
      const frame = Buffer.allocUnsafe(headerBytes + fragment.length);
      frame[0] = this.format;
      frame.writeUInt32BE(this.#number, 5);
      frame.writeUInt16BE(index, 9);
      frame.writeUInt16BE(count, 11);
      frame.set(fragment, headerBytes);
      frame.writeUInt32BE(crc32(frame.subarray(5)), 1);
      frames.push(frame);
    }
    return frames;
  }
}

/** A whole message, or why there is none: `partial` lacks fragments, and `newer` has a later version of the format. */
export type FrameResult = Uint8Array | "partial" | "damaged" | "newer";

interface PartialMessage {
  count: number;
  fragments: Map<number, Uint8Array>;
  bytes: number;
}

/** Checks frames and reassembles messages. An incomplete message is dropped once newer ones need its room. */
export class FrameReader {
  readonly #partials = new Map<string, PartialMessage>();
  readonly #formatMax: number;
  #bytes = 0;

  constructor(formatMax = wireFormat) {
    this.#formatMax = formatMax;
  }

  read(subject: string, payload: Uint8Array): FrameResult {
    if (payload.length < headerBytes) return "damaged";
    const frame = Buffer.isBuffer(payload) ? payload : Buffer.from(payload.buffer, payload.byteOffset, payload.length);
    // The first five bytes keep their meaning in every version, so a newer frame can be told from noise.
    if (frame.readUInt32BE(1) !== crc32(frame.subarray(5))) return "damaged";
    if (frame.readUInt8(0) > this.#formatMax) return "newer";
    if (frame[0] === 0) return "damaged";
    const index = frame.readUInt16BE(9);
    const count = frame.readUInt16BE(11);
    if (index >= count) return "damaged";
    const fragment = frame.subarray(headerBytes);
    return count === 1 ? fragment : this.#reassemble(`${subject} ${frame.readUInt32BE(5)}`, index, count, fragment);
  }

  #reassemble(key: string, index: number, count: number, fragment: Uint8Array): FrameResult {
    const partial = this.#partials.get(key) ?? { count, fragments: new Map<number, Uint8Array>(), bytes: 0 };
    if (partial.count !== count || partial.bytes + fragment.length > messageBytesMax) {
      this.#forget(key);
      return "damaged";
    }
    if (partial.fragments.has(index)) return "partial";
    // Each fragment also counts for its overhead, or a flood of empty ones would be unbounded.
    const charge = fragment.length + 128;
    partial.fragments.set(index, fragment);
    partial.bytes += charge;
    this.#bytes += charge;
    this.#partials.set(key, partial);
    if (partial.fragments.size === count) {
      this.#forget(key);
      return Buffer.concat([...partial.fragments].sort(([a], [b]) => a - b).map(([, bytes]) => bytes));
    }
    for (const oldest of this.#partials.keys()) {
      if (this.#bytes <= partialBytesMax && this.#partials.size <= partialsMax) break;
      this.#forget(oldest);
    }
    return "partial";
  }

  #forget(key: string): void {
    this.#bytes -= this.#partials.get(key)?.bytes ?? 0;
    this.#partials.delete(key);
  }
}
