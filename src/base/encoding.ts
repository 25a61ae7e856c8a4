/** Encodes values as MessagePack, and decodes them against a schema. */
import { Encoder } from "@msgpack/msgpack";
import { z } from "zod";
import { decodeMsgpack } from "./msgpack-decoder.js";
import { parse } from "./schema-parser.js";

export const bytesSchema = z.custom<Uint8Array>((value) => value instanceof Uint8Array);
export const countSchema = z.int().min(0);

/** Stored bytes failed their checksum or do not hold what their key promises. */
export class DamageError extends Error {
  override readonly name = "DamageError";
}

/** Returns what `read` returns, or undefined if it meets damage. */
export function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof DamageError) return undefined;
    throw error;
  }
}

const encoder = new Encoder({ ignoreUndefined: true });

export function encode(value: unknown): Uint8Array {
  // A buffer from Node's pool is several times cheaper than the new array that `encoder.encode` would make.
  return Buffer.from(encoder.encodeSharedRef(value));
}

/** Turns the compact form of a value (see `kv/compact-codec.ts`) back into the form that its schema describes. */
type Expand = (compact: unknown) => unknown;

/** Returns undefined unless `bytes` holds one value that fits `schema`. Binary fields are views on `bytes`. */
export function decode<T>(schema: z.ZodType<T>, bytes: Uint8Array, expand?: Expand): T | undefined {
  try {
    const decoded = decodeMsgpack(bytes);
    return parse(schema, expand ? expand(decoded) : decoded);
  } catch {
    return undefined;
  }
}

/** Decodes what this node stored itself, where a failure can only be damage. */
export function decodeStored<T>(schema: z.ZodType<T>, bytes: Uint8Array, what: string, expand?: Expand): T {
  const value = decode(schema, bytes, expand);
  if (value === undefined) throw new DamageError(`${what} does not decode`);
  return value;
}
