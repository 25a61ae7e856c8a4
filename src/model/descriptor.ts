import { z } from "zod";
import { countSchema } from "../base/encoding.js";
import { policySchema } from "./policy.js";

/** What a deleted partition leaves to the next one of its name (rule 14), and whose request deleted it. */
export const tombstoneSchema = z.object({
  revision: countSchema,
  stamp: countSchema,
  client: z.string(),
  sequence: countSchema,
});
export type Tombstone = z.infer<typeof tombstoneSchema>;

/** The facts of a partition that never change. They determine its state at slot 0. */
export const descriptorSchema = z.object({
  id: countSchema.max(2 ** 48 - 2),
  name: z.string(),
  policy: policySchema,
  revision: countSchema,
  stamp: countSchema,
  /** Born for a restore, it serves nothing until that has ended. */
  awaitsLoad: z.boolean(),
});
export type Descriptor = z.infer<typeof descriptorSchema>;
