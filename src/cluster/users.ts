/** The users' grants and limits, and the keys that sign tokens. They are stored with the membership, from version 2 on. */
import { z } from "zod";
import { bytesSchema, countSchema } from "../base/encoding.js";
import { namePattern } from "../model/cluster-config.js";

export const rights = ["read", "write", "list", "delete"] as const;
export type Right = (typeof rights)[number];
/** What a request can need of a user: one right, either of two, or any. */
export type NeededRight = Right | "read or write" | "any";

/** Rights on the partitions whose names fit `match`, in which `*` stands for any text. */
export interface Grant {
  match: string;
  rights: Right[];
}

/** What the cluster stores of a user. */
export interface UserRights {
  user: string;
  /** Null for a user that never had a grant, and so can read and write every partition. An empty list allows nothing. */
  grants: Grant[] | null;
  /** How many of the user's requests each node serves in a second, or null for no limit. */
  requestsPerSecond: number | null;
  /** The size beyond which the user's writes cannot grow a partition, or null for no limit. */
  partitionBytes: number | null;
}

export const usersSchema: z.ZodType<UserRights[]> = z.array(
  z.object({
    user: z.string().regex(namePattern),
    grants: z.array(z.object({ match: z.string(), rights: z.array(z.enum(rights)) })).nullable(),
    requestsPerSecond: z.int().min(1).nullable(),
    partitionBytes: z.int().min(1).nullable(),
  }),
);

/** The newest key comes last. `createdAtMs` is the cluster's time. */
export const signingKeysSchema = z.array(
  z.object({ id: z.int().min(1), secret: bytesSchema, createdAtMs: countSchema }),
);
export type SigningKey = z.infer<typeof signingKeysSchema>[number];
