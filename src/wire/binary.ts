/**
 * Writes and reads the fields of a binary message. A count takes seven bits in each byte, the lowest first, and each byte
 * but its last has the top bit set. A time is a double of eight bytes. Bytes and text follow their length as a count.
 */

const countBytesMax = 8;

/** Bytes from the network that are not the message that they should be. */
export class MalformedError extends Error {
  override readonly name = "MalformedError";
}

/** Writes one message after another into the same buffer, which grows to the size of the largest. */
export class BinaryWriter {
  #buffer = Buffer.allocUnsafeSlow(4096);
  #length = 0;

  count(value: number): void {
    this.#reserve(countBytesMax);
    const buffer = this.#buffer;
    // The bit operators keep only 32 bits, which is enough for the lowest seven but not for a shift.
    for (; value >= 128; value = Math.floor(value / 128)) buffer[this.#length++] = (value & 127) | 128;
    buffer[this.#length++] = value;
  }

  time(valueMs: number): void {
    this.#reserve(8);
    this.#length = this.#buffer.writeDoubleLE(valueMs, this.#length);
  }

  /** Appends the bytes as they are, without their length. */
  raw(bytes: Uint8Array): void {
    this.#reserve(bytes.length);
    this.#buffer.set(bytes, this.#length);
    this.#length += bytes.length;
  }

  bytes(bytes: Uint8Array): void {
    this.count(bytes.length);
    this.raw(bytes);
  }

  text(text: string): void {
    const length = Buffer.byteLength(text);
    this.count(length);
    this.#reserve(length);
    this.#length += this.#buffer.write(text, this.#length);
  }

  /** Ends the message and returns it. The next message overwrites those bytes. */
  finish(): Buffer {
    const message = this.#buffer.subarray(0, this.#length);
    this.#length = 0;
    return message;
  }

  #reserve(bytes: number): void {
    if (this.#length + bytes <= this.#buffer.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * (this.#length + bytes));
    this.#buffer.copy(larger, 0, 0, this.#length);
    this.#buffer = larger;
  }
}

/** Each method throws `MalformedError` if the message is too short for its field, or the field is out of range. */
export class BinaryReader {
  readonly #buffer: Buffer;
  #offset: number;

  constructor(bytes: Uint8Array, offset: number) {
    this.#buffer = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#offset = offset;
  }

  /** How many bytes are left. */
  get remaining(): number {
    return this.#buffer.length - this.#offset;
  }

  count(max = Number.MAX_SAFE_INTEGER): number {
    let value = 0;
    for (let index = 0, weight = 1; index < countBytesMax; index++, weight *= 128) {
      const byte = this.#buffer[this.#offset++];
      if (byte === undefined) break;
      value += (byte & 127) * weight;
      if (byte >= 128) continue;
      if (value > max) break;
      // V8 keeps a small integer in the field that holds it, but only if it has not come out of arithmetic on doubles.
      return value < 2 ** 30 ? value | 0 : value;
    }
    throw new MalformedError("a count is cut short, or too large");
  }

  time(): number {
    const valueMs = this.#buffer.readDoubleLE(this.#skip(8));
    if (!Number.isFinite(valueMs)) throw new MalformedError("a time is not finite");
    return valueMs;
  }

  /** Returns a view on the message. */
  bytes(): Buffer {
    const start = this.#skip(this.count());
    return this.#buffer.subarray(start, this.#offset);
  }

  text(bytesMax: number): string {
    const start = this.#skip(this.count(bytesMax));
    return this.#buffer.toString("utf8", start, this.#offset);
  }

  /** Moves past `length` bytes, and returns where they begin. */
  #skip(length: number): number {
    if (length > this.remaining) throw new MalformedError("a field is cut short");
    this.#offset += length;
    return this.#offset - length;
  }
}
