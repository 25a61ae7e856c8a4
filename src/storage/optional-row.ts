import type { z } from "zod";
import type { ByteString } from "../base/byte-string.js";
import { decode, unlessDamaged } from "../base/encoding.js";
import type { TableReader } from "../base/table.js";

/** Reads a row that the node can do without. A damaged one counts as absent. */
export function readOptionalRow<T>(reader: TableReader, key: ByteString, schema: z.ZodType<T>): T | undefined {
  const bytes = unlessDamaged(() => reader.get(key));
  return bytes && decode(schema, bytes);
}
