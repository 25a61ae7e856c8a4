/** The definitions of change feeds. They are stored with the membership, from version 2 on. */
import { z } from "zod";
import type { ByteString } from "../base/byte-string.js";
import { countSchema } from "../base/encoding.js";
import { attachmentSchema } from "../kv/feeds/position.js";
import { namePattern } from "../model/cluster-config.js";
import { directoryName } from "./genesis.js";
import { isZoneDirectoryName } from "./zone-directories.js";

export const feedLimits = Object.freeze({
  feeds: 32,
  /** The bound on one partition's backlog. The history keeps the lowest of these anyway. */
  backlogBytesMin: 4 * 1024 * 1024,
  backlogBytes: 64 * 1024 * 1024,
  backlogBytesMax: 1024 * 1024 * 1024,
  leaseMsMin: 100,
  leaseMsMax: 3_600_000,
});

/** `id` is above the version of every membership that was without the feed, and at most that of the first with it. */
export const feedSchema = attachmentSchema.extend({
  name: z.string().regex(namePattern),
  prefix: z.string(),
  createdAtMs: countSchema,
});
export type FeedDefinition = z.infer<typeof feedSchema>;

/** Whether the feed covers the partition of that name. No feed covers a directory. */
export function covers({ prefix }: FeedDefinition, name: ByteString): boolean {
  return name.startsWith(prefix) && name !== directoryName && !isZoneDirectoryName(name);
}
