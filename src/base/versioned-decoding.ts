import type { z } from "zod";
import { UnknownVersionError } from "./invariants.js";
import { decode } from "./encoding.js";

/**
 * Rule 24: decodes a slot or a head. Those have passed their checksums, so one that does not decode is not damaged, but
 * was written by later code. The partition then stops at this node.
 */
export function decodeVersioned<T>(
  schema: z.ZodType<T>,
  bytes: Uint8Array,
  what: string,
  expand?: (short: unknown) => unknown,
): T {
  const value = decode(schema, bytes, expand);
  if (value === undefined) throw new UnknownVersionError(`${what} has a form`);
  return value;
}
