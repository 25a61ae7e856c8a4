import type { z } from "zod";
import { UnknownVersionError } from "./invariants.js";
import { decode } from "./encoding.js";

/**
 * Decodes a log slot or a state's head. These have passed their checksums, so one that does not decode is not damaged:
 * a later release wrote it. This then throws `UnknownVersionError`, which stops the partition at this node (rule 24).
 */
export function decodeVersioned<T>(
  schema: z.ZodType<T>,
  bytes: Uint8Array,
  what: string,
  expand?: (compact: unknown) => unknown,
): T {
  const value = decode(schema, bytes, expand);
  if (value === undefined) throw new UnknownVersionError(`${what} has a form`);
  return value;
}
