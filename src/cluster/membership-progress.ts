/** The progress of a membership change. It is stored in the directory, so that any node can continue the change. */
import { z } from "zod";
import type { ByteString } from "../base/byte-string.js";
import type { Operation, StoredValue } from "../kv/commands.js";
import type { NodeId } from "../model/node-id.js";
import { countSchema, decodeStored } from "../base/encoding.js";

export const progressKey = "progress";
/** Each partition that could not yet be adapted to the change has a key under this prefix, which holds the cause. */
export const waitingPrefix = "w/";

/** How far a change is in a zone's directory. */
const directoryProgressSchema = z.object({
  number: countSchema,
  id: countSchema,
  /** As in the progress as a whole. It is absent until the directory has adapted to the change, and has its bar. */
  cursor: z.string().nullable().optional(),
  /** Why the last step has failed. */
  cause: z.string().optional(),
});
export type DirectoryProgress = z.infer<typeof directoryProgressSchema>;

const progressSchema = z.object({
  epoch: countSchema,
  /** The directory key from which the change continues, or null once it has processed every partition. */
  cursor: z.string().nullable(),
  /** How many directory records have been processed, and about how many there are. */
  seen: countSchema,
  total: countSchema,
  /** From cluster version 2 on. */
  directories: z.array(directoryProgressSchema).optional(),
});
export type MembershipProgress = z.infer<typeof progressSchema>;

export function readProgress({ value }: StoredValue): MembershipProgress {
  return decodeStored(progressSchema, value, "the progress of a change");
}

/** The write that names a partition as waiting for that cause, or with undefined takes it off the list. */
export function waitingOperation(name: ByteString, cause: string | undefined): Operation {
  const key = waitingPrefix + name;
  return cause === undefined ? { op: "delete", key } : { op: "put", key, value: Buffer.from(cause.slice(0, 1000)) };
}

/** From cluster version 2 on, each node has a key under this prefix, which says how far it is with its own partitions. */
export const sweepPrefix = "sweep/";

const sweepSchema = z.object({
  epoch: countSchema,
  /** The partition id from which the node continues. */
  cursor: countSchema,
  /** How many partitions it has had adapt to the change. */
  moved: countSchema,
  /** Whether it has been through all of them at least once. */
  hasFinished: z.boolean(),
});
export type SweepProgress = z.infer<typeof sweepSchema>;

export function sweepKey(node: NodeId): ByteString {
  return sweepPrefix + node;
}

export function readSweep({ value }: StoredValue): SweepProgress {
  return decodeStored(sweepSchema, value, "a node's progress in a change");
}
